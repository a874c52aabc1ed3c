"""Which paths are URLs, what identifies them, and how they are shown without their secrets."""

import hashlib
import re
import zlib
from typing import NamedTuple
from urllib.parse import unquote

SCHEMES = ("s3", "gs", "hf", "https", "http")
_SCHEMES_WITHOUT_QUERIES = ("s3", "gs", "hf")
_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
_URL_IN_TEXT = re.compile(r"""(?<![a-zA-Z])[a-zA-Z][a-zA-Z0-9+.-]{1,30}://[^\s'"<>]+""")
_PUNCTUATION = ".,;:!?)]}"


class _SigningScheme(NamedTuple):
    """The query parameters that one way of signing adds, in lower case."""

    required: frozenset[str]
    """The scheme is in use when all of these are present."""
    optional: frozenset[str]


def _signing(required: str, optional: str, prefix: str = "") -> _SigningScheme:
    return _SigningScheme(
        required=frozenset(prefix + name for name in required.split()),
        optional=frozenset(prefix + name for name in optional.split()),
    )


_VERSION_4 = "algorithm credential date expires signedheaders security-token content-sha256"
_SIGNING_SCHEMES = {
    "AWS version 4": _signing("signature", f"{_VERSION_4} region-set s3session-token", "x-amz-"),
    "AWS version 2": _signing("signature awsaccesskeyid", "expires x-amz-security-token"),
    "CloudFront": _signing("signature key-pair-id", "expires policy hash-algorithm"),
    "Google Cloud Storage version 4": _signing("signature", _VERSION_4, "x-goog-"),
    "Google Cloud Storage version 2": _signing("signature googleaccessid", "expires"),
    "Google Cloud CDN": _signing("signature keyname expires", "urlprefix"),
    "Azure SAS": _signing(
        "sig sv",
        "sp st se sr si ss srt sip spr sdd ses skoid sktid skt ske sks skv saoid suoid scid",
    ),
    "Alibaba OSS version 4": _signing(
        "signature", f"{_VERSION_4} signature-version additional-headers", "x-oss-"
    ),
    "Alibaba OSS version 1": _signing("signature ossaccesskeyid", "expires security-token"),
    "Tencent COS": _signing(
        "q-signature q-ak",
        "q-sign-algorithm q-sign-time q-key-time q-header-list q-url-param-list "
        "x-cos-security-token",
    ),
    "OpenStack Swift": _signing("sig expires", "prefix ip_range", "temp_url_"),
}

_SECRET_NAME = re.compile(
    r"token|secret|passw|signature|credential|hmac|jwt|session|authoriz|accessid"
    r"|(api|access|auth|app|private|rl|resource)key"
    r"|(?<![a-z])(key|sig|sign|auth|pass|pwd)(?![a-z])"
)
_SOMETIMES_SECRET_NAME = re.compile(
    r"s|st|sid|k|oh|hm|code|hash|md5|policy|ticket|hdnts|hdnea|verify"
)
"""Names that hold a secret at some sites, and a short, innocent value at others."""
_MIN_SECRET_LENGTH = 16
_CHECKSUM = re.compile(r"~[0-9a-f]{8}")


def is_url(path: str) -> bool:
    """Say whether a path starts with a scheme, such as `s3://`."""
    return "://" in path and bool(_URL.match(path))


def scheme_of(url: str) -> str:
    """Return a URL's scheme in lower case."""
    return url.partition("://")[0].lower()


def _has_no_query(url: str) -> bool:
    """Say whether a URL lacks a query. In an object store, `?` is part of the key."""
    return "?" not in url or scheme_of(url) in _SCHEMES_WITHOUT_QUERIES


def _without_credentials(url: str, keep_user: bool) -> str:
    """Remove the password, and the user unless `keep_user`.

    In an object store's URL, an `@` with no password before it is part of the name, and stays.
    """
    match = re.match(r"([^/]*://)([^/?]*)@", url)
    if not match:
        return url
    user, colon, _ = match[2].partition(":")
    if not colon and scheme_of(url) in _SCHEMES_WITHOUT_QUERIES:
        return url
    if keep_user:
        return f"{match[1]}{user}@{url[match.end() :]}"
    return match[1] + url[match.end() :]


def _without_signature(url: str) -> str:
    located, hash_sign, fragment = url.partition("#")
    if _has_no_query(located):
        return url
    address, _, query = located.partition("?")
    fields = query.split("&")
    names = [field.partition("=")[0].lower() for field in fields]
    signing: set[str] = set()
    for scheme in _SIGNING_SCHEMES.values():
        if scheme.required.issubset(names):
            signing |= scheme.required | scheme.optional
    kept = [field for field, name in zip(fields, names) if name not in signing]
    if kept:
        address += "?" + "&".join(kept)
    return address + hash_sign + fragment


def is_signed(url: str) -> bool:
    """Say whether a URL's query holds the signature of a known scheme."""
    return _without_signature(url) != url


def unsigned_url(url: str) -> str:
    """Remove a URL's password and the parameters of a known signing scheme, and nothing else.

    The result identifies the file. It may still hold a secret, so it is not for showing.
    """
    if not is_url(url):
        return url
    return _without_signature(_without_credentials(url, keep_user=True))


def _is_secret(name: str, value: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", unquote(name)).lower()
    if _SECRET_NAME.search(words) or _SECRET_NAME.search(name.lower()):
        return True
    if _SOMETIMES_SECRET_NAME.fullmatch(words) and len(value) >= _MIN_SECRET_LENGTH:
        return True
    inner = unquote(value)  # a proxy's URL may hold the URL that it fetches
    if not is_url(inner):
        return False
    names = re.findall(r"[?&]([^=?&]*)=", inner.lower())
    has_credentials = _without_credentials(inner, keep_user=False) != inner
    return has_credentials or any(map(_SECRET_NAME.search, names))


def _masked_if_secret(field: re.Match[str]) -> str:
    """Return `name=value`, with a secret value replaced by its checksum, unless it is one."""
    name, value = field.groups()
    if _CHECKSUM.fullmatch(value) or not _is_secret(name, value):
        return field[0]
    checksum = hashlib.sha256(value.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{name}=~{checksum}"


def public_url(url: str) -> str:
    """Return the name that people read: no credentials or signature, and other secrets masked.

    A masked value becomes a short checksum, so that different URLs keep different names.
    """
    if not is_url(url):
        return url
    url = _without_signature(_without_credentials(url, keep_user=False))
    if _has_no_query(url):
        return url
    address, _, query = url.partition("?")
    return address + "?" + re.sub(r"(?<![^&#])([^&#=]*)=([^&#]+)", _masked_if_secret, query)


def without_secrets(text: str) -> str:
    """Replace each URL in a text by its public name. URLs without secrets do not change."""

    def shown(match: re.Match[str]) -> str:
        url = match[0].rstrip(_PUNCTUATION)
        return public_url(url) + match[0][len(url) :]

    return _URL_IN_TEXT.sub(shown, text) if "://" in text else text


_FORMAT_2_SECRET = re.compile(
    r"sig|token|key|cred|auth|polic|expir|secret|pass|hmac|hash|jwt|session|accessid|^x-"
    r"|^(s[ekptv]?|sr|spr|e|oh|oe)$",
    re.IGNORECASE,
)
_FORMAT_2_LONGEST_FIELD = 24


def format_2_field(field: str) -> str:
    """Return a query's `name=value` as release 0.2 stored it, or "" if that left it out."""
    name, equals, value = field.partition("=")
    if _FORMAT_2_SECRET.search(name):
        return ""
    if len(name + value) <= _FORMAT_2_LONGEST_FIELD:
        return field
    checksum = f"~{zlib.crc32((name + value).encode(errors='surrogateescape')):08x}"
    return f"{name}={checksum}" if equals else checksum
