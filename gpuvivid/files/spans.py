"""Turns a span of frame numbers into seconds, and explains a span that does not fit its clip."""

from gpuvivid.errors import MediaError
from gpuvivid.media.opening import Reader
from gpuvivid.media.sampling import TIME_TOLERANCE, Sampling

_UNIT_HINT = "The unit may be wrong: seconds are assumed, and --time-unit sets a manifest's"
_FRAMES_HINT = "The unit may be wrong: --time-unit says that these are frames, counted from 0"


def in_seconds(reader: Reader, span: Sampling) -> tuple[Sampling, str]:
    """Return the sampling whose seconds pick the frames that `span` numbers, and any warning."""
    for number in (span.start, span.end):
        if number is not None and (number < 0 or number % 1):
            raise MediaError(f"{number:g} is not a frame number. {_FRAMES_HINT}")
    if reader.is_still:
        return span._replace(start=None, end=None), ""
    first = int(span.first)
    times = reader.frame_times(int(max(first, span.end or 0)) + 1)
    if first >= len(times):
        raise MediaError(
            reader.damage()
            or f"start is frame {first}, but the clip has {len(times)} frames. {_FRAMES_HINT}"
        )
    start = None if span.start is None else times[first]
    if span.end is None:
        return span._replace(start=start), ""
    if span.end < len(times):
        return span._replace(start=start, end=times[int(span.end)]), ""
    duration = max(reader.facts().duration or 0.0, times[-1] + 2 * TIME_TOLERANCE)
    warning = ""
    if _is_clearly_past(duration * span.end / len(times), duration):
        warning = f"end is frame {span.end:.0f}, but the clip has {len(times)}. {_FRAMES_HINT}"
    return span._replace(start=start, end=duration), warning


def _is_clearly_past(end: float, duration: float) -> bool:
    """Return whether `end` exceeds `duration` by both a second and a tenth of it."""
    return end > max(duration + 1, duration * 1.1)


def explain_late_start(sampling: Sampling, duration: float | None) -> str:
    """Explain a start that lies at or past the clip's end, or return ""."""
    if not duration or sampling.first < duration - TIME_TOLERANCE:
        return ""
    return f"start is {sampling.first:g} s, but the clip is {duration:g} s long. {_UNIT_HINT}"


def explain_late_end(sampling: Sampling, duration: float | None) -> str:
    """Explain an end that lies clearly past the clip's, or return ""."""
    if not duration or sampling.end in (None, float("inf")):
        return ""
    if not _is_clearly_past(sampling.last, duration):
        return ""
    return f"end is {sampling.end:g} s, but the clip is {duration:g} s long. {_UNIT_HINT}"
