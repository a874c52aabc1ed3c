"""Animated GIF, WebP and PNG, which count as video."""

import itertools
from collections.abc import Callable, Iterator

from gpuvivid.color.encoding import Tags
from gpuvivid.errors import MediaError
from gpuvivid.media.frame import Frame
from gpuvivid.media.sampling import TICK, Sampling
from gpuvivid.media.source import MOST_FRAME_PIXELS, check_size
from gpuvivid.media.stills import png
from gpuvivid.media.stills.pillow import open_with_pillow, still_of_pillow
from gpuvivid.media.stills.still import Still, frame_of

_USUAL_MILLISECONDS = 100
"""What browsers give a frame that states no delay."""


def is_animated(kind: str, data: bytes) -> bool:
    if kind == "png":
        return b"acTL" in png.metadata(data)
    if kind == "webp":
        return data[12:16] == b"VP8X" and len(data) > 20 and bool(data[20] & 2)
    try:
        return kind == "gif" and bool(open_with_pillow(kind, data).is_animated)
    except Exception:  # reading it as a still names the fault
        return False


class AnimationReader:
    is_still = False

    def __init__(
        self, kind: str, data: bytes, overrides: Tags, progress: Callable[[], None]
    ) -> None:
        self.kind, self.data = kind, data
        self._overrides, self._progress = overrides, progress
        self._damage = ""
        self.loop: int | None = None

    def close(self) -> None:
        pass

    def damage(self, thorough: bool = True) -> str:
        if self.kind == "gif" and not self.data.rstrip(b"\0\r\n").endswith(b";"):
            return self._damage or "the file is truncated: it lacks GIF's end mark"
        return self._damage

    def stills(self) -> Iterator[tuple[Still, float]]:
        """Each frame as shown, and its length in seconds."""
        chunks = png.metadata(self.data) if self.kind == "png" else None
        image = None
        for index in itertools.count():
            try:
                image = image or open_with_pillow(self.kind, self.data)
                check_size(image.width, image.height, MOST_FRAME_PIXELS)
                image.seek(index + bool(image.info.get("default_image")))
                still = still_of_pillow(image)
                if chunks:
                    still.tags, still.profile = png.color_of(chunks)
                    still.kept["png"] = {n: chunks[n] for n in png.COLOR_CHUNKS if n in chunks}
            except (MediaError, MemoryError):
                raise
            except Exception as error:
                if not isinstance(error, EOFError) or (chunks and b"IEND" not in chunks):
                    self._damage = f"frame {index} is damaged or truncated ({error})"
                return
            self._progress()
            self.loop = image.info.get("loop", self.loop)
            yield still, (image.info.get("duration") or _USUAL_MILLISECONDS) / 1000

    def frames(self, sampling: Sampling) -> Iterator[Frame]:
        instants = sampling.instants(lambda: sum(length for _, length in self.stills()))
        instant, time = None if instants is None else next(instants, None), 0.0
        for still, length in self.stills():
            wanted = instants is None and sampling.holds(time)
            while instants is not None and instant is not None and instant < time + length - TICK:
                wanted, instant = True, next(instants, None)
            if wanted:
                yield frame_of(still, self._overrides, time)
            time += length
