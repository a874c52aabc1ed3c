"""What decides the numbers of a run. Results record it, and a run resumes only under the same."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from zlib import crc32

from gpuvivid.color.viewing import Viewing
from gpuvivid.files.file_options import FileOptions, file_options


@dataclass(frozen=True)
class Settings:
    """The options that decide a run's scores and columns."""

    options: FileOptions = field(default_factory=FileOptions)
    histograms: bool = False

    def __post_init__(self) -> None:
        if self.histograms and not self.options.request.bins:
            raise ValueError("histograms cannot be stored with no bins")

    @property
    def measures(self) -> tuple[str, ...]:
        return self.options.request.measures

    def with_measures(self, measures: Iterable[str]) -> "Settings":
        """Return these settings with other measures, in their order and without repeats."""
        request = self.options.request._replace(measures=tuple(dict.fromkeys(measures)))
        return replace(self, options=self.options._replace(request=request))

    @cached_property
    def text(self) -> str:
        """JSON of the measures, the bins, and whatever else differs from its default."""
        options = self.options
        usual = Viewing()
        request = options.request
        viewing = options.request.viewing or usual
        names = {k: getattr(tag, "name", tag) for k, tag in options.overrides._asdict().items()}
        record = {
            **options.sampling._asdict(),
            **names,
            "limits": dict(request.limits),
            "viewing": {k: v for k, v in viewing._asdict().items() if v != getattr(usual, k)},
            "crop": options.crop and str(options.crop),
            "characterize": bool(options.window),
            "window": options.window != 5 and options.window,
            "histograms": self.histograms,
            "fast": options.fast,
        }
        record = {
            "measures": request.measures,
            "bins": request.bins or None,
            **{k: v for k, v in record.items() if v},
        }
        # Reading integers back makes 2 and 2.0 the same text.
        record = json.loads(
            json.dumps(record), parse_float=lambda t: float(t) if float(t) % 1 else int(float(t))
        )
        return json.dumps(record, separators=(",", ":"), sort_keys=True)

    @property
    def digest(self) -> str:
        """The `settings_id` of these settings."""
        return settings_id(self.text)

    @staticmethod
    def from_text(text: str) -> "Settings":
        """Read the `settings` column of results. Raise ValueError if it is damaged."""
        try:
            record = json.loads(text)
            record["viewing"] = Viewing(**record["viewing"]) if "viewing" in record else None
            return Settings(file_options(record), bool(record.get("histograms")))
        except (ValueError, TypeError) as error:
            raise ValueError(f"its settings column cannot be read ({error})") from error


def settings_id(text: str) -> str:
    """Return the checksum by which per-frame scores refer to settings."""
    return f"s{crc32(text.encode()):08x}"


def differences(old: str, new: str, ignored: tuple[str, ...] = ()) -> str:
    """Describe how two settings' texts differ. Return "" if they do not."""
    before = json.loads(old)
    after = json.loads(new)
    return "; ".join(
        f"{name} was {before.get(name, 'unset')} and is now {after.get(name, 'unset')}"
        for name in sorted({*before, *after} - set(ignored))
        if before.get(name) != after.get(name)
    )
