"""Takes up what earlier runs left in an output and its journal."""

from typing import TYPE_CHECKING, NamedTuple

from gpuvivid.dataset.results.journal import Journal
from gpuvivid.dataset.results.outputs import OutputFile
from gpuvivid.dataset.results.results_file import FrameResults, Results, open_frames, open_results
from gpuvivid.dataset.results.settings import Settings, differences, settings_id
from gpuvivid.dataset.results.shard_marks import ShardMark
from gpuvivid.dataset.sources.shards import Shard

if TYPE_CHECKING:
    from gpuvivid.dataset.results.stored import StoredRows

_WAY_OUT = "Name another output, or pass --overwrite to start again."


class Resumed(NamedTuple):
    """What a run starts from."""

    settings: Settings
    """Those asked for, with the earlier runs' measures too."""
    stored: "StoredRows | None"
    """None if no row is stored."""


def resume(
    settings: Settings,
    journal: Journal,
    output: OutputFile | None,
    per_frame: OutputFile | None,
    overwrite: bool,
    shard: Shard | None,
) -> Resumed:
    """Load the stored rows. Refuse an output that is not gpuvivid's or has other settings.

    This also notes the outputs' versions, and downloads remote ones unless they are overwritten.
    """
    reads_outputs = not overwrite and not (journal.run and journal.run.overwrites)
    for file in filter(None, (output, per_frame)):
        file.note_version(fetch=reads_outputs)
    results = _open_results(output, shard) if output and reads_outputs else None
    frames = _open_frames(per_frame) if per_frame and reads_outputs else None
    earlier = [results.settings] if results else []
    if journal.run:
        earlier.append(Settings.from_text(journal.run.settings))
    measures = [name for other in (*earlier, settings) for name in other.measures]
    settings = settings.with_measures(measures)
    texts = {other.text for other in earlier}
    stored = None
    if output and earlier:
        from gpuvivid.dataset.results.stored import StoredRows

        _check_settings(output, texts, settings)
        stored = StoredRows(settings, output.folder, with_frames=per_frame is not None)
        if results:
            texts |= stored.add_output(results, frames)
            _check_settings(output, texts, settings)
        stored.add_pages(journal.pages(), is_earlier=True)
        stored.build_index()
    if frames:
        texts.add(settings.with_measures(frames.measures).text)
        is_subset = set(frames.measures) <= set(settings.measures)
        if not is_subset or frames.settings_id not in set(map(settings_id, texts)):
            raise ValueError(f"{frames.path} was scored with other settings. {_WAY_OUT}")
    return Resumed(settings, stored)


def _check_settings(output: OutputFile, earlier: set[str], settings: Settings) -> None:
    for text in sorted(earlier):
        if changes := differences(Settings.from_text(text).text, settings.text, ("measures",)):
            raise ValueError(f"{output.name} was scored with other settings: {changes}. {_WAY_OUT}")


def _open_results(output: OutputFile, shard: Shard | None) -> Results | None:
    if not output.has_content:
        return None
    try:
        results = open_results(output.path)
        mark = ShardMark.of(results)
    except ValueError as error:
        raise ValueError(f"{error}. It is left as it is. {_WAY_OUT}") from error
    if results.is_empty:
        return None
    held = mark and mark.shard
    if held != shard:
        holds = f"shard {held}" if held else "a whole run"
        asked = f"shard {shard}" if shard else "a whole run"
        raise ValueError(f"{output.name} holds {holds}, and this is {asked}. {_WAY_OUT}")
    return results


def _open_frames(per_frame: OutputFile) -> FrameResults | None:
    if not per_frame.has_content:
        return None
    try:
        frames = open_frames(per_frame.path)
    except ValueError as error:
        raise ValueError(f"{error}. It is left as it is. {_WAY_OUT}") from error
    return frames if frames.settings_id else None
