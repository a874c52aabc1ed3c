"""One picture of a file, with how it is to be shown."""

from typing import NamedTuple

from gpuvivid.engine.picture import Buffer, Picture

_TRANSPOSED = (5, 6, 7, 8)
_ROWS_REVERSED = (3, 4, 7, 8)
_COLUMNS_REVERSED = (2, 3, 6, 7)
"""The EXIF orientations that need each step. Transposing comes first."""


class Frame(NamedTuple):
    """A still image or one frame of a video, with its orientation and timing."""

    picture: Picture
    """As stored, before orientation."""
    assumed: tuple[str, ...] = ()
    """The colour tags that the file does not state, and that were given defaults."""
    orientation: int = 1
    """EXIF's numbering, 1 to 8."""
    time: float = 0.0
    """Seconds from the first frame."""
    selection_mask: int = 1
    """A bit mask. Bit n is set if the nth sampling given to `Reader.frames` selected it."""
    whole_size: tuple[int, int] | None = None
    """Width and height as stored, where the picture may have been reduced."""
    length: float = 0.0
    """Its weight in the first sampling, by `Selection.length_of`. 0 if all count alike."""

    @property
    def size(self) -> tuple[int, int]:
        """Width and height as shown."""
        _, rows, columns = self.picture.shape
        width, height = self.whole_size or (columns, rows)
        return (height, width) if self.orientation in _TRANSPOSED else (width, height)

    @property
    def tags(self) -> dict[str, str]:
        """The names of its matrix, range, transfer and primaries."""
        encoding = self.picture.encoding
        return {
            "matrix": encoding.matrix if encoding.model == "ycbcr" else "rgb",
            "range": encoding.range,
            "transfer": encoding.transfer.name,
            "primaries": encoding.primaries.name,
        }


def as_shown(array: Buffer, orientation: int) -> Buffer:
    """Return a view of a (rows, columns, ...) array, turned by its EXIF orientation."""
    if orientation in _TRANSPOSED:
        array = array.swapaxes(0, 1)
    row_step = -1 if orientation in _ROWS_REVERSED else 1
    column_step = -1 if orientation in _COLUMNS_REVERSED else 1
    return array[::row_step, ::column_step]


class Facts(NamedTuple):
    """The codec and timing of a whole file. A still has no duration or rate."""

    codec: str
    duration: float | None = None
    fps: float | None = None
    has_reliable_timing: bool = True
    """False if a gap between the frames that were read may be a fault, and no held frame."""
    has_guessed_ending: bool = False
    """Whether the last frame's length may be the muxer's guess."""
