"""One picture of a file, with how it is to be shown."""

from typing import NamedTuple

from gpuvivid.engine.picture import Buffer, Picture


class Frame(NamedTuple):
    picture: Picture
    """As stored, before orientation."""
    assumed: tuple[str, ...] = ()
    orientation: int = 1
    """EXIF's numbering, 1 to 8."""
    time: float = 0.0
    """Seconds from the first frame."""
    takers: int = 1
    """A bit for each sampling that asked for it."""
    whole_size: tuple[int, int] | None = None
    """Width and height as stored, where the picture may have been reduced."""
    length: float = 0.0
    """What it counts for in the first sampling, by `Selection.length_of`. 0 if all count alike."""

    @property
    def size(self) -> tuple[int, int]:
        """Width and height as shown."""
        columns, rows = self.whole_size or self.picture.shape[:0:-1]
        return (rows, columns) if self.orientation > 4 else (columns, rows)

    @property
    def tags(self) -> dict[str, str]:
        e = self.picture.encoding
        return {
            "matrix": e.matrix if e.model == "ycbcr" else "rgb",
            "range": e.range,
            "transfer": e.transfer.name,
            "primaries": e.primaries.name,
        }


def as_shown(array: Buffer, orientation: int) -> Buffer:
    """A view of a (rows, columns, ...) array, turned as a viewer shows it."""
    array = array.swapaxes(0, 1) if orientation > 4 else array
    return array[
        :: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1
    ]


class Facts(NamedTuple):
    """Of the whole file. A still has no duration or rate."""

    codec: str
    duration: float | None = None
    fps: float | None = None
    has_sound_timing: bool = True
    """False if a gap between the frames that were read may be a fault, and no held frame."""
    has_guessed_ending: bool = False
    """Whether the last frame's length may be the muxer's guess."""
