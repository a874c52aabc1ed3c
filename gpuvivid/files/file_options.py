"""How a file is to be scored, checked once and passed down as one value."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gpuvivid.arrays.characterization import check_window
from gpuvivid.arrays.requests import make_request
from gpuvivid.color.encoding import Tags, parse_tags
from gpuvivid.engine.program import Request
from gpuvivid.files.crop import Box, parse_crop
from gpuvivid.media.sampling import Sampling


class FileOptions(NamedTuple):
    request: Request = Request()
    sampling: Sampling = Sampling()
    overrides: Tags = Tags()
    crop: Box | str | None = None
    window: int | None = None
    """For characterisation; None skips it."""
    hue_location: str | None = None
    nvdec: bool = False
    fast: bool = False
    plots: bool = False
    """Whether the characterisation is to have its plots, beside its words."""
    span_in_frames: bool = False
    """Whether the sampling's start and end are frame numbers, and not seconds."""

    def for_segment(
        self, start: float | None, end: float | None, in_frames: bool = False
    ) -> "FileOptions":
        """Return the options for a row, whose own segment takes the place of the run's.

        With `in_frames`, frames count from 0 in the order shown, and `end` is left out.
        """
        if start is None and end is None:
            return self
        sampling = self.sampling._replace(start=start, end=end)
        return self._replace(sampling=sampling, span_in_frames=in_frames)


def file_options(given: Mapping[str, Any]) -> FileOptions:
    """From a call's keywords, a command's flags or stored settings. Other names are ignored."""
    get = given.get
    return FileOptions(
        make_request(
            get("measures", "vividness"),
            get("bins", 1000),
            get("limits"),
            get("weight"),
            get("viewing"),
        ),
        Sampling(**{name: given[name] for name in Sampling._fields if name in given}).checked(),
        parse_tags(*map(get, Tags._fields)),
        parse_crop(get("crop")),
        check_window(get("window", 5)) if get("characterize") else None,
        nvdec=bool(get("nvdec")),
        fast=bool(get("fast")),
    )
