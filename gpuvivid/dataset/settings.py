"""What decides the numbers of a run. Results record it, and a run resumes only under the same."""

import json
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any
from zlib import crc32

from gpuvivid.characterization import check_window
from gpuvivid.color.encoding import parse_tags
from gpuvivid.color.viewing import Viewing
from gpuvivid.media.crop import parse_crop
from gpuvivid.media.file_scoring import FileOptions
from gpuvivid.media.sampling import Sampling
from gpuvivid.scoring import LimitsArgument, make_request


@dataclass(frozen=True)
class Settings:
    measures: Any = "vividness"
    bins: int | None = 1000
    limits: LimitsArgument = None
    viewing: Viewing | None = None
    frames: int | None = None
    fps: float | None = None
    keyframes: bool = False
    start: float | None = None
    end: float | None = None
    crop: Any = None
    matrix: str | None = None
    range: str | None = None
    transfer: str | None = None
    primaries: str | None = None
    characterize: bool = False
    window: int = 5
    histograms: bool = False

    def options(self) -> FileOptions:
        """Checks every setting."""
        request = make_request(self.measures, self.bins, self.limits, None, self.viewing)
        if self.histograms and not request.bins:
            raise ValueError("histograms cannot be stored with no bins")
        return FileOptions(
            request,
            Sampling(self.frames, self.fps, self.keyframes, self.start, self.end).checked(),
            parse_tags(self.matrix, self.range, self.transfer, self.primaries),
            parse_crop(self.crop),
            check_window(self.window) if self.characterize else None,
        )

    @cached_property
    def text(self) -> str:
        """JSON of the measures, the bins, and whatever else differs from its default."""
        options, usual = self.options(), Viewing()
        request, viewing = options.request, options.request.viewing or usual
        names = {k: getattr(tag, "name", tag) for k, tag in options.overrides._asdict().items()}
        record = {
            **options.sampling._asdict(),
            **names,
            "limits": dict(request.limits),
            "viewing": {k: v for k, v in viewing._asdict().items() if v != getattr(usual, k)},
            "crop": options.crop and str(options.crop),
            "characterize": self.characterize,
            "window": options.window != 5 and options.window,
            "histograms": self.histograms,
        }
        record = {
            "measures": request.measures,
            "bins": self.bins,
            **{k: v for k, v in record.items() if v},
        }
        # Reading integers back makes 2 and 2.0 the same text.
        record = json.loads(
            json.dumps(record), parse_float=lambda t: float(t) if float(t) % 1 else int(float(t))
        )
        return json.dumps(record, separators=(",", ":"), sort_keys=True)

    @property
    def digest(self) -> str:
        return f"s{crc32(self.text.encode()):08x}"

    @staticmethod
    def from_text(text: str) -> "Settings":
        try:
            record = json.loads(text)
            known = {field.name for field in fields(Settings)}
            record["viewing"] = Viewing(**record["viewing"]) if "viewing" in record else None
            settings = Settings(**{name: value for name, value in record.items() if name in known})
            settings.options()
        except (ValueError, TypeError) as error:
            raise ValueError(f"its settings column cannot be read ({error})") from error
        return settings


def differences(old: str, new: str, ignored: tuple[str, ...] = ()) -> str:
    before, after = json.loads(old), json.loads(new)
    return "; ".join(
        f"{name} was {before.get(name, 'unset')} and is now {after.get(name, 'unset')}"
        for name in sorted({*before, *after} - set(ignored))
        if before.get(name) != after.get(name)
    )
