"""Which paths are URLs, and how they are shown without their secrets."""

import re
import zlib

SCHEMES = ("s3", "gs", "hf", "https", "http")
_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
_URLS = re.compile(_URL.pattern + r"""[^\s'"<>]+""")
_SECRET = re.compile(
    r"sig|token|key|cred|auth|polic|expir|secret|pass|hmac|hash|jwt|session|accessid|^x-|^(s[ekptv]?|sr|spr|e|oh|oe)$",
    re.IGNORECASE,
)
_LONGEST_PLAIN_VALUE = 24


def is_url(path: str) -> bool:
    return "://" in path and bool(_URL.match(path))


def public_url(url: str) -> str:
    """Without a password or a signature. Any long value in the query becomes its checksum."""
    address, _, query = url.partition("?")
    address = re.sub(r"(?<=://)[^/]*@", "", address, count=1)
    kept = []
    for name, equals, value in (field.partition("=") for field in query.split("&") if field):
        if len(name) + len(value) > _LONGEST_PLAIN_VALUE and not _SECRET.search(name):
            kept.append(f"{name * bool(equals)}{equals}~{zlib.crc32((name + value).encode()):08x}")
        elif not _SECRET.search(name):
            kept.append(name + equals + value)
    return address + "?" * bool(kept) + "&".join(kept)


def without_secrets(text: str) -> str:
    """Other text, in which only the URLs that are signed or hold a password change."""

    def shown(match: re.Match[str]) -> str:
        address, _, query = match[0].partition("?")
        is_signed = any(_SECRET.search(field.partition("=")[0]) for field in query.split("&"))
        return public_url(match[0] if is_signed else address) + (
            "" if is_signed or not query else f"?{query}"
        )

    return _URLS.sub(shown, text) if "://" in text else text
