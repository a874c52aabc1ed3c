"""Prints what a dataset run did."""

from gpuvivid.cli.terminal import say
from gpuvivid.dataset.summary import Summary


def _counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 hidden file" or "2 links to a listed folder"."""
    if count == 1:
        return f"1 {noun}"
    words = noun.split()
    prepositions = [n for n, word in enumerate(words) if word in ("to", "above", "of", "in")]
    head = prepositions[0] - 1 if prepositions else len(words) - 1
    words[head] += "es" if words[head].endswith(("s", "ch", "sh", "x")) else "s"
    return f"{count:,} {' '.join(words)}"


def describe_unverified(summary: Summary) -> str:
    """Say how many rows keep earlier scores because of an outage."""
    return (
        f"Earlier scores were kept for {_counted(summary.unverified, 'row')} that could not be "
        "read this time; the same command tries again."
    )


def print_summary(summary: Summary, output: str | None, lists_faults: bool = True) -> None:
    """Print the counts on standard error, after a few examples of what failed."""
    for status in ("partial", "error") if lists_faults else ():
        for example in summary.examples.get(status, []):
            say(f"{status}: {example}")
    counts = ", ".join(f"{count:,} {status}" for status, count in summary.counts.items() if count)
    files = _counted(sum(summary.counts.values()), "file")
    parts = [f"{files} in {summary.seconds:.1f} s" + (f": {counts}." if counts else ".")]
    if summary.resumed:
        parts.append(f"{summary.resumed:,} had been scored already.")
    if summary.unverified:
        parts.append(describe_unverified(summary))
    if summary.kept:
        parts.append(f"Kept {_counted(summary.kept, 'earlier row')} for other files or segments.")
    if summary.dropped:
        parts.append(
            f"Dropped {_counted(summary.dropped, 'earlier row')} for files that have gone."
        )
    if summary.passed_over:
        kinds = (_counted(count, kind) for kind, count in summary.passed_over.items())
        parts.append(f"Passed over {', '.join(kinds)}.")
    if summary.assumed_matrix:
        files = _counted(summary.assumed_matrix, "untagged file")
        parts.append(f"The matrix was assumed for {files}; --matrix sets it.")
    if output:
        parts.append(f"Results are in {output}.")
    say(" ".join(parts))
