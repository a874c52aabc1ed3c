"""Reads animated GIF, WebP, PNG and JPEG XL, which count as video."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from gpuvivid.color.encoding import Tags
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Facts, Frame
from gpuvivid.media.pacing import frame_period
from gpuvivid.media.sampling import Sampling, Times, selection_mask
from gpuvivid.media.source import MAX_FRAME_PIXELS, check_size
from gpuvivid.media.stills import jxl, png
from gpuvivid.media.stills.pillow import image_from_pillow, open_with_pillow
from gpuvivid.media.stills.still import Still, frame_of

_DEFAULT_FRAME_SECONDS = 0.1
"""What browsers give a frame that states no delay."""
_WEBP_ANIMATION_FLAG = 2
_GIF_HEADER_BYTES = 13
_GIF_IMAGE = ord(",")
_GIF_EXTENSION = ord("!")
_GIF_TRAILER = ord(";")


def is_animated(kind: str, data: bytes) -> bool:
    """Return whether a file is an animation, without decoding it."""
    if kind == "png":
        return b"acTL" in png.header_chunks(data)
    if kind == "jxl":
        return jxl.is_animated(data)
    if kind == "webp":
        return data[12:16] == b"VP8X" and len(data) > 20 and bool(data[20] & _WEBP_ANIMATION_FLAG)
    try:
        return kind == "gif" and getattr(open_with_pillow(kind, data), "is_animated", False)
    except Exception:  # reading it as a still names the fault
        return False


def _gif_palette_bytes(flags: int) -> int:
    has_palette = flags & 128
    return 3 * 2 ** (1 + flags % 8) if has_palette else 0


def _gif_is_complete(data: bytes) -> bool:
    """Return whether a GIF's blocks lead to its end mark, whatever follows that."""
    try:
        at = _GIF_HEADER_BYTES + _gif_palette_bytes(data[10])
        while data[at] != _GIF_TRAILER:
            if data[at] == _GIF_IMAGE:
                at += 11 + _gif_palette_bytes(data[at + 9])  # its descriptor and code size
            elif data[at] == _GIF_EXTENSION:
                at += 2
            else:
                at += 1  # a stray byte, which decoders pass over
                continue
            while data[at]:  # sub-blocks, each starting with its length
                at += data[at] + 1
            at += 1
    except IndexError:
        return False
    return True


class AnimationReader:
    """A `Reader` of an animated image that is held in memory."""

    is_still = False

    def __init__(
        self, kind: str, data: bytes, overrides: Tags, progress: Callable[[], None]
    ) -> None:
        self.kind = kind
        self.data = data
        self._overrides = overrides
        self._progress = progress
        self._damage = ""
        self.loop: int | None = None
        """The stated number of loops, once frames have been read. 0 is for ever."""
        self._lengths: list[float] | None = None

    def close(self) -> None:
        pass

    def damage(self, thorough: bool = True) -> str:
        if self.kind == "gif" and not _gif_is_complete(self.data):
            return self._damage or "the file is truncated: it lacks GIF's end mark"
        return self._damage

    def _decode_with_pillow(self) -> Iterator[tuple[Still, float]]:
        image = open_with_pillow(self.kind, self.data)
        check_size(image.width, image.height, MAX_FRAME_PIXELS)
        first = 1 if image.info.get("default_image") else 0  # a PNG's image for old viewers
        for index in itertools.count(first):
            try:
                image.seek(index)
            except EOFError:
                if self.kind == "png" and b"IEND" not in png.header_chunks(self.data):
                    raise
                return
            still = image_from_pillow(image)
            self.loop = image.info.get("loop", self.loop)
            yield still, (image.info.get("duration") or 0) / 1000

    def _decode(self, png_chunks: dict[bytes, bytes]) -> Iterator[tuple[Still, float]]:
        if self.kind == "jxl":
            return jxl.frames(self.data)
        has_16_bits = png_chunks.get(b"IHDR", b"")[8:9] == bytes([16])
        if has_16_bits and b"IEND" in png_chunks:
            self.loop = int.from_bytes(png_chunks[b"acTL"][4:])
            return png.frames_at_16_bits(self.data)
        return self._decode_with_pillow()

    def stills(self) -> Iterator[tuple[Still, float]]:
        """Yield each frame as it is shown, and its length in seconds, up to any damage."""
        chunks = png.header_chunks(self.data) if self.kind == "png" else {}
        color_chunks = {name: chunks[name] for name in png.COLOR_CHUNKS if name in chunks}
        lengths: list[float] = []
        try:
            for still, length in self._decode(chunks):
                if chunks:
                    still.tags, still.profile = png.tags_and_profile(chunks)
                    still.storage.png_chunks = color_chunks
                self._progress()
                lengths.append(length or _DEFAULT_FRAME_SECONDS)
                yield still, lengths[-1]
        except (MediaError, MemoryError):
            raise
        except Exception as error:
            self._damage = f"frame {len(lengths)} is damaged or truncated ({error})"
        self._lengths = lengths

    def expected_frames(self) -> float:
        return 0

    def _all_lengths(self) -> list[float]:
        if self._lengths is None:
            for _ in self.stills():  # which records them
                pass
        assert self._lengths is not None
        return self._lengths

    def _boundaries(self) -> list[float]:
        """Return when each frame starts, and then when the last ends."""
        return list(itertools.accumulate(self._all_lengths(), initial=0.0))

    def frame_times(self, count: int) -> list[float]:
        return self._boundaries()[:-1][:count]

    def facts(self) -> Facts:
        duration = self._boundaries()[-1]
        fps = len(self._all_lengths()) / duration if duration else None
        return Facts(codec=self.kind, duration=duration, fps=fps)

    def frames(self, *samplings: Sampling, skipped: Times | None = None) -> Iterator[Frame]:
        """Yield the frames that any of the samplings selects."""
        period = cache(lambda: frame_period(np.array(self._all_lengths())))
        selections = [s.selection(lambda: self._boundaries()[-1], period) for s in samplings]
        time = 0.0
        for still, length in self.stills():
            if selected_by := selection_mask(selections, time, time + length):
                weight = selections[0].length_of(time, time + length)
                frame = frame_of(still, self._overrides, time)
                yield frame._replace(selection_mask=selected_by, length=weight)
            time += length
