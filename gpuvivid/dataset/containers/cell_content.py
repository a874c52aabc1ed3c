"""Tells what the bytes or text in a table's cell are."""

import base64
import re
from contextlib import suppress
from typing import NamedTuple

from gpuvivid.dataset.containers.recognition import has_media_extension
from gpuvivid.errors import MediaError
from gpuvivid.media.kinds import sniff

_HEAD_BYTES = 512
_MIN_PICTURE_BYTES = 33
"""A hash or an ID may begin like a picture by chance, but is shorter."""
_DATA_URI = re.compile(rb"data:[^,]{0,200};base64,", re.IGNORECASE)
_BASE64 = re.compile(rb"[A-Za-z0-9+/_\r\n-]{44,}={0,2}\s*")
_URL_SAFE = bytes.maketrans(b"-_", b"+/")
_AUDIO = re.compile(
    rb"RIFF....WAVE|fLaC|ID3[\x02-\x04]|FORM....AIF|....ftypM4[AB]|OggS.{24}(?!.theora|fishead)",
    re.DOTALL,
)
_AUDIO_PATH = re.compile(r"\.(wav|flac|mp3|ogg|opus|m4a|aac|aiff?)$", re.IGNORECASE)
_VIDEO = re.compile(rb"FLV\x01|\0\0\x01\xba[\x21-\x7f]|YUV4MPEG2|OggS|G.{187}G.{187}G", re.DOTALL)


class Cell(NamedTuple):
    """One value that may be a picture."""

    data: memoryview | None = None
    path: str | None = None
    """The name stored beside the bytes, or in their place."""

    @property
    def is_empty(self) -> bool:
        return not self.data and not self.path

    @property
    def is_base64(self) -> bool:
        head = bytes((self.data or b"")[:_HEAD_BYTES])
        return bool(_DATA_URI.match(head) or _BASE64.fullmatch(head))

    def content(self) -> bytes:
        """Give the bytes, decoded if they are base64."""
        data = bytes(self.data or b"")
        try:
            return _from_base64(data) if self.is_base64 else data
        except ValueError as error:
            raise MediaError(f"its base64 text is damaged ({error})") from error

    def _head(self) -> bytes:
        head = bytes((self.data or b"")[: 2 * _HEAD_BYTES])
        if self.is_base64:
            with suppress(ValueError):
                return _from_base64(head, is_whole=False)
        return head

    def kind(self) -> str:
        """Return what the cell holds: "picture" (or clip), "audio", "likely" or "" for neither.

        "likely" is a picture whose signature is so weak that chance could give the same bytes.
        """
        if not self.data:
            if _AUDIO_PATH.search(self.path or ""):
                return "audio"
            return "picture" if has_media_extension((self.path or "").partition("?")[0]) else ""
        head = self._head()
        if _AUDIO.match(head):
            return "audio"
        try:
            signature = sniff(head[:_HEAD_BYTES])
        except MediaError:  # a format that is known but not read
            return "likely"
        if not signature:
            return "likely" if _VIDEO.match(head) else ""
        if signature in ("tga", "jxl") or len(head) < _MIN_PICTURE_BYTES:
            return "likely"
        return "picture"


def _from_base64(text: bytes, is_whole: bool = True) -> bytes:
    if prefix := _DATA_URI.match(text):
        text = text[prefix.end() :]
    text = text.translate(_URL_SAFE, b" \r\n").rstrip(b"=")
    if not is_whole:
        text = text[: len(text) // 4 * 4]
    return base64.b64decode(text + b"=" * (-len(text) % 4), validate=True)
