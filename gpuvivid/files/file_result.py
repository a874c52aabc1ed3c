"""What scoring one file gives."""

from dataclasses import dataclass, field

import numpy as np

from gpuvivid.arrays.characterization import Characterization
from gpuvivid.color.step import Array
from gpuvivid.display import Displayed
from gpuvivid.errors import MediaError
from gpuvivid.files.pooling import ClipScore


@dataclass
class FileScore(Displayed):
    """A file's scores. `result["chroma"]` is one measure's, and `overall` is the first's."""

    path: str
    status: str = "ok"
    """ok, partial (damaged, and scored as far as it goes) or skipped (no picture)."""
    message: str = ""
    scores: dict[str, ClipScore] = field(default_factory=dict)
    times: Array = field(default_factory=lambda: np.empty(0), repr=False)
    """Each scored frame's time in seconds."""
    width: int = 0
    height: int = 0
    tags: dict[str, str] = field(default_factory=dict)
    """The colour tags that the file was read with."""
    assumed: tuple[str, ...] = ()
    """The names of the tags that the file did not state."""
    crop: str = ""
    flags: dict[str, bool] = field(default_factory=dict)
    flag_scores: dict[str, float] = field(default_factory=dict)
    """From 0 to 1. A flag is set from 0.5."""
    characterization: Characterization | None = None
    fast: bool = False
    """Whether the scores are estimates, made with `fast=True`."""
    codec: str = ""
    duration: float | None = None
    """Of the whole file, in seconds."""
    fps: float | None = None
    _span_seconds: tuple[float | None, float | None] | None = field(default=None, repr=False)
    """The start and end that pick the same frames, where the span was given in frames."""

    @property
    def frames(self) -> int:
        """The number of frames that were scored."""
        return len(self.times)

    @property
    def overall(self) -> float:
        """The overall score of the first measure."""
        return self[next(iter(self.scores), "")].overall

    def __getitem__(self, measure: str) -> ClipScore:
        if not self.scores:
            raise MediaError(f"{self.path} has no score: {self.message}")
        return self.scores[measure]
