"""What stored samples mean: colour tags, and the rules for those that are missing."""

from typing import NamedTuple, TypeVar

from gpuvivid.color.primaries import BT709, BT2020, PRIMARIES, Primaries
from gpuvivid.color.transfer import LINEAR, SRGB, TRANSFERS, Transfer
from gpuvivid.errors import unknown

LUMA_WEIGHTS = {
    "bt601": (0.299, 0.587, 0.114),
    "bt709": (0.2126, 0.7152, 0.0722),
    "bt2020": (0.2627, 0.6780, 0.0593),
    "fcc": (0.30, 0.59, 0.11),
    "smpte240m": (0.212, 0.701, 0.087),
    "ycgco": (0.25, 0.5, 0.25),
}
RANGES = ("limited", "full")
FLOAT_SLACK = 1e-3
"""How far resampling may leave a float outside [0, 1]. Such samples are clipped."""

_ALIASES = {
    "matrix": {"smpte170m": "bt601", "bt470bg": "bt601", "bt2020nc": "bt2020"},
    "range": {"tv": "limited", "pc": "full"},
    "transfer": {"smpte2084": "pq", "arib_std_b67": "hlg", "bt709": "srgb"},
    "primaries": {"srgb": "bt709", "bt601": "bt709", "p3": "display_p3", "smpte432": "display_p3"},
}
_Choice = TypeVar("_Choice")
_HD_LONG_SIDE = 1280
_SD_SHORT_SIDE = 576


class Unreadable(NamedTuple):
    """A tag that is known but cannot be honoured. It is an error unless it is overridden."""

    description: str


class Tags(NamedTuple):
    """Colour tags. None is a tag that is missing."""

    matrix: str | Unreadable | None = None
    range: str | None = None
    transfer: Transfer | Unreadable | None = None
    primaries: Primaries | Unreadable | None = None

    def over(self, other: "Tags") -> "Tags":
        """Return these tags, with the missing ones taken from `other`."""
        return Tags._make(mine or theirs for mine, theirs in zip(self, other))


def _choose(kind: str, name: str | None, choices: dict[str, _Choice]) -> _Choice | None:
    """Return the choice that `name` or its alias stands for, or None if there is no name."""
    if name is None:
        return None
    key = str(name).lower().replace(".", "").replace("-", "_")
    key = _ALIASES[kind].get(key, key)
    if key not in choices:
        raise unknown(kind, name, choices)
    return choices[key]


def parse_tags(
    matrix: str | None = None,
    range: str | None = None,
    transfer: str | None = None,
    primaries: str | None = None,
) -> Tags:
    """Return the tags that a user named. An unknown name is a ValueError."""
    return Tags(
        matrix=_choose("matrix", matrix, {name: name for name in LUMA_WEIGHTS}),
        range=_choose("range", range, {name: name for name in RANGES}),
        transfer=_choose("transfer", transfer, TRANSFERS),
        primaries=_choose("primaries", primaries, PRIMARIES),
    )


class Encoding(NamedTuple):
    """Everything that turns a sample into a colour."""

    dtype: str = "u1"
    """u1, u2, f2, f4 or f8."""
    depth: int = 8
    """Bits in a code; 0 for floats."""
    model: str = "rgb"
    """rgb, ycbcr, hsv or hsl."""
    matrix: str = "bt709"
    range: str = "full"
    transfer: Transfer = SRGB
    primaries: Primaries = BT709
    shift: int = 0
    """Unused bits below the code: 6 in P010."""
    value_range: tuple[float, float] = (0.0, 1.0)
    """The floats that stand for black and white."""
    clips: bool = False
    """Whether floats outside it are clipped, as opposed to refused."""
    slack: float = FLOAT_SLACK
    """How far outside it a float is clipped even so, as a share of the range."""

    @property
    def is_rescaled(self) -> bool:
        """Whether floats other than 0 and 1 stand for black and white."""
        return self.value_range != (0.0, 1.0)

    @property
    def is_srgb(self) -> bool:
        return self.transfer is SRGB and self.primaries is BT709

    @property
    def may_be_invalid(self) -> bool:
        """Whether the dtype can hold invalid samples, as floats and 10 bits in uint16 can."""
        return self.depth + self.shift != 8 * int(self.dtype[1])

    @property
    def is_light(self) -> bool:
        """Whether samples are linear light itself, with no upper limit."""
        has_top = self.depth or self.is_rescaled or self.clips
        return self.transfer is LINEAR and self.model == "rgb" and not has_top


def apply_tags(
    storage: Encoding, tags: Tags, width: int, height: int, usual_range: str
) -> tuple[Encoding, tuple[str, ...]]:
    """Return `storage` with these tags, and the names of the tags that had to be assumed.

    A missing transfer is sRGB. Missing primaries follow the transfer, and a missing matrix follows
    the primaries and the picture's size.
    """
    if storage.model != "ycbcr":
        tags = tags._replace(matrix=tags.matrix if isinstance(tags.matrix, str) else "bt709")
    for kind, tag in zip(Tags._fields, tags):
        if isinstance(tag, Unreadable):
            raise ValueError(
                f"its {kind} is {tag.description}, which cannot be read rightly. "
                f"Convert it, or override the {kind} if the tag is wrong."
            )
    transfer = tags.transfer if isinstance(tags.transfer, Transfer) else SRGB
    usual_primaries = BT2020 if transfer.is_hdr else BT709
    primaries = tags.primaries if isinstance(tags.primaries, Primaries) else usual_primaries
    if primaries is BT2020:
        usual_matrix = "bt2020"
    elif max(width, height) >= _HD_LONG_SIDE or min(width, height) > _SD_SHORT_SIDE:
        usual_matrix = "bt709"
    else:
        usual_matrix = "bt601"
    encoding = storage._replace(
        matrix=tags.matrix if isinstance(tags.matrix, str) else usual_matrix,
        range=tags.range or usual_range,
        transfer=transfer,
        primaries=primaries,
    )
    return encoding, tuple(kind for kind, tag in zip(Tags._fields, tags) if tag is None)
