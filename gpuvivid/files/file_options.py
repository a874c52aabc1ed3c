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
    """The settings for scoring a file: its measures, frames, colour tags and crop."""

    request: Request = Request()
    sampling: Sampling = Sampling()
    overrides: Tags = Tags()
    crop: Box | str | None = None
    window: int | None = None
    """The side of the characterisation's sliding window. None skips characterisation."""
    hue_location: str | None = None
    nvdec: bool = False
    fast: bool = False
    plots: bool = False
    """Whether the characterisation also counts what its plots need."""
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
    """Build checked options from a call's keywords, a command's flags or stored settings.

    Names that are not options are ignored.
    """
    request = make_request(
        measures=given.get("measures", "vividness"),
        bins=given.get("bins", 1000),
        limits=given.get("limits"),
        weight=given.get("weight"),
        viewing=given.get("viewing"),
    )
    sampling = Sampling(**{name: given[name] for name in Sampling._fields if name in given})
    return FileOptions(
        request=request,
        sampling=sampling.checked(),
        overrides=parse_tags(**{name: given.get(name) for name in Tags._fields}),
        crop=parse_crop(given.get("crop")),
        window=check_window(given.get("window", 5)) if given.get("characterize") else None,
        nvdec=bool(given.get("nvdec")),
        fast=bool(given.get("fast")),
    )
