"""Opens several results as one, with the rows so far of any run that is not finished."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from gpuvivid.dataset.results.assembly import Assembly
from gpuvivid.dataset.results.gathering import Gathered
from gpuvivid.dataset.results.journal import journal_snapshot
from gpuvivid.dataset.results.outputs import OutputFile
from gpuvivid.dataset.results.plan import Plan
from gpuvivid.dataset.results.results_file import Results, open_results
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.dataset.results.stored import StoredRows
from gpuvivid.dataset.sources.names import shown_name
from gpuvivid.errors import warn
from gpuvivid.tables.writing import write_table


def _rows_so_far(place: str, copy: Path) -> Results | None:
    """Write an unfinished run's rows to `copy`, and open that. None if no run is unfinished."""
    output = OutputFile(place)
    with journal_snapshot(output.path) as snapshot:
        if snapshot is None:
            return None
        run, pages = snapshot
        settings = Settings.from_text(run.settings)
        with closing(StoredRows(settings, output.folder, with_frames=False)) as stored:
            if output.has_content and not run.overwrites:
                stored.add_output(open_results(output.path))
            stored.add_pages(pages, is_earlier=True)
            stored.build_index()
            rows = Assembly(Plan(settings), stored, settings, output.root, retention=None)
            write_table(copy, rows.columns, rows.kept_batches())
    warn(f"{output.name} is not finished; these are the rows that it has so far")
    return Results(copy, settings, folder=output.folder)


@contextmanager
def gathered(places: Sequence[str], encoding: str | None = None) -> Iterator[Gathered]:
    """Open these results as one table. An unfinished run gives its rows so far, and a warning."""
    with tempfile.TemporaryDirectory() as scratch:
        parts = [
            _rows_so_far(place, Path(scratch, f"{number}.parquet")) or open_results(place, encoding)
            for number, place in enumerate(dict.fromkeys(places))
        ]
        yield Gathered(parts, ", ".join(os.path.basename(shown_name(place)) for place in places))
