"""What identifies a URL, and how it is shown."""

import os

import botocore.session
import pytest
from botocore.config import Config
from hypothesis import given
from hypothesis import strategies as st

from gpuvivid.media.urls import public_url, unsigned_url, without_secrets

SIGNATURES = [
    "Expires=1&Signature=SECRET&Key-Pair-Id=SECRET",
    "Policy=SECRET&Signature=SECRET&Key-Pair-Id=SECRET",
    "GoogleAccessId=SECRET&Expires=1&Signature=SECRET",
    "X-Goog-Algorithm=a&X-Goog-Credential=SECRET&X-Goog-Date=1&X-Goog-Signature=SECRET",
    "sp=r&st=1&se=2&spr=https&sv=2022-11-02&sr=b&sig=SECRET",
    "OSSAccessKeyId=SECRET&Expires=1&Signature=SECRET&security-token=SECRET",
    "x-oss-credential=SECRET&x-oss-date=1&x-oss-signature=SECRET",
]
INNOCENT = [
    "https://example.org/photo?author=x&id=7",
    "https://example.org/a?keyword=monkey&design=1&s=200&Expires=5&se=2",
    "https://example.org/a?&a=%2f&&b&title=" + "long" * 20,
    "https://example.org/@name/a.png?#top",
    "https://example.org?mail=a@example.org",
    "s3://bucket/a@b?token=1&X-Amz-Signature=2",
    "hf://datasets/owner/set@v1/a?key=1",
]


@pytest.mark.parametrize("version", ["s3", "s3v4"])
def test_what_botocore_adds_to_sign_a_url_is_removed(version, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    client = botocore.session.get_session().create_client(
        "s3",
        region_name="us-east-1",
        endpoint_url="http://127.0.0.1",
        aws_access_key_id="a",
        aws_secret_access_key="b",
        aws_session_token="c",
        config=Config(signature_version=version),
    )
    url = client.generate_presigned_url("get_object", {"Bucket": "b", "Key": "k", "VersionId": "7"})
    assert unsigned_url(url) == public_url(url) == "http://127.0.0.1/b/k?versionId=7"


@pytest.mark.parametrize("signature", SIGNATURES)
def test_a_signature_and_a_password_are_removed(signature):
    url = f"https://me:SECRET@example.org/a?w=1&{signature}&h=%2f"
    assert unsigned_url(url) == "https://me@example.org/a?w=1&h=%2f"
    assert public_url(url) == "https://example.org/a?w=1&h=%2f"
    text = f"see (https://example.org/a?{signature})."
    assert without_secrets(text) == "see (https://example.org/a)."


@pytest.mark.parametrize("url", INNOCENT)
def test_a_public_url_does_not_change(url):
    assert unsigned_url(url) == public_url(url) == url
    assert without_secrets(f"From {url}, by me") == f"From {url}, by me"


@pytest.mark.parametrize(
    "field",
    ["key=", "token=", "api_key=", "apiKey=", "Signature=", "sig=", "u=http://h/a%3Fsig%3D"],
)
def test_other_secrets_are_masked_and_still_tell_urls_apart(field):
    first, second = (f"https://example.org/a?id=7&{field}SECRET{n}" for n in (1, 2))
    assert unsigned_url(first) == first
    assert public_url(first) != public_url(second)
    assert public_url(first).startswith(f"https://example.org/a?id=7&{field.split('=')[0]}=")
    assert "SECRET" not in public_url(first) + without_secrets(f"at {first}")


PIECES = [*"?&=#@:/a~", "key=", "sig=", "sv=", "s=", "X-Amz-Signature=", "a" * 16, "http://"]


@given(st.lists(st.sampled_from(PIECES), max_size=16).map("".join))
def test_cleaning_twice_changes_nothing_more(rest):
    for url in (f"https://{rest}", f"https://host/a?{rest}"):
        assert public_url(public_url(url)) == public_url(url)
        assert unsigned_url(unsigned_url(url)) == unsigned_url(url)
