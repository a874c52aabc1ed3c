"""The `gpuvivid evaluate` command."""

import json
import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gpuvivid.cli import options
from gpuvivid.cli.figures import check_figure, new_figure, save_figure
from gpuvivid.cli.terminal import print_table, say
from gpuvivid.color.step import Array
from gpuvivid.color.transfer import srgb_encode
from gpuvivid.dataset.execution import Execution
from gpuvivid.dataset.manifests.manifest import Manifest, ManifestOptions
from gpuvivid.dataset.results.settings import Settings
from gpuvivid.measures.table import select_measures
from gpuvivid.ratings.agreement import SIGNIFICANT_F
from gpuvivid.ratings.colors import fit_models, has_colors, predict, rank, read_ratings
from gpuvivid.ratings.ranks import rank_by_spearman
from gpuvivid.views.sheets import RatingPanel, plot_ratings

_COLUMNS = "either path, or L,a,b or L,C,h or X,Y,Z or R,G,B or hex"
_MAX_PANELS = 12
_MAX_FAILURES_SHOWN = 5


def add_arguments(parser: ArgumentParser) -> None:
    text = f"a column of ratings, and {_COLUMNS}"
    parser.add_argument("ratings", type=Path, metavar="RATINGS", help=text)
    options.add_measures(parser, "all")
    parser.add_argument(
        "--rating", metavar="COLUMN", help="the column of ratings (default: rating)"
    )
    parser.add_argument(
        "--fit", action="store_true", help="also fit k0 and kr of Li and Luo's eight forms"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--plot", type=Path, metavar="OUT", help="draw ratings against the best 12 predictions"
    )
    parser.add_argument("--path-column", metavar="NAME", help="the column of paths (default: path)")
    parser.add_argument(
        "--root", metavar="DIR", help="where paths start (default: the table's folder)"
    )
    options.add_overwrite(parser)
    options.add_sampling(parser)
    options.add_encoding(parser)
    options.add_header(parser)
    options.add_viewing(parser)


def run(args: Namespace) -> int:
    """Rank the measures on a table of rated colours or files, and return 1 if a file failed."""
    check_figure(args.plot, args.overwrite, args.ratings)
    if not args.path_column and has_colors(args.ratings, args.encoding):
        return _evaluate_colors(args)
    return _evaluate_files(args)


def _save_plot(
    path: Path, panels: list[RatingPanel], ratings: Array, colors: Array | None = None
) -> None:
    figure = new_figure()
    plot_ratings(figure, panels, ratings, colors)
    save_figure(figure, path)


def _evaluate_files(args: Namespace) -> int:
    """Score the rated files, and rank the measures by Spearman's correlation."""
    from gpuvivid.dataset.rated import score_rated

    if args.fit:
        raise ValueError("--fit is for a table of colours")
    settings = Settings(options.options_of(args, measures=options.measures_of(args, "all")))
    reading = ManifestOptions(
        path_column=args.path_column, encoding=args.encoding, root=args.root, header=args.header
    )
    manifest = Manifest(args.ratings, reading, has_flags=False)
    if not manifest.has_header:
        raise ValueError(f"{args.ratings} needs a header with rating, and {_COLUMNS}")
    execution = Execution(progress=True, may_fork=args.owns_process)
    rated = score_rated(manifest, args.rating, settings, execution)
    for failure in rated.failures[:_MAX_FAILURES_SHOWN]:
        say(failure)
    ranked = rank_by_spearman(rated.predictions, rated.visual)
    if not ranked:
        raise ValueError("every file has the same scores, so no measure can be ranked")
    summary = f"{len(rated.visual):,} rated files"
    if rated.failures:
        summary += f"; {len(rated.failures):,} more could not be scored"
    say(f"{summary}.")
    if args.plot:
        panels = [
            RatingPanel(
                measure=row.measure,
                predictions=rated.predictions[row.measure],
                title=f"ρ {row.rho:.2f} ({row.low:.2f} to {row.high:.2f})",
            )
            for row in ranked[:_MAX_PANELS]
        ]
        _save_plot(args.plot, panels, rated.visual)
    if args.json:
        print(json.dumps({"ranking": [row._asdict() for row in ranked]}, indent=2))
    else:
        rows = [
            [place, row.measure, f"{row.rho:.2f}", f"{row.low:.2f} to {row.high:.2f}"]
            for place, row in enumerate(ranked, 1)
        ]
        numeric = ["Spearman", "95% interval"]
        print_table(["rank", "measure", *numeric], rows, numeric)
    return 1 if rated.failures else 0


def _evaluate_colors(args: Namespace) -> int:
    """Rank the measures on the rated colours by STRESS."""
    measures = select_measures(options.measures_of(args, "all"))
    viewing = options.viewing_of(args)
    if measures == ("colorfulness",):
        raise ValueError("colorfulness is a figure for a whole image, and cannot rate one colour")
    ratings = read_ratings(args.ratings, args.rating, args.encoding)
    ranked = rank(ratings, measures, viewing)
    fits = fit_models(ratings, viewing) if args.fit else {}
    say(f"{len(ratings.visual)} colours, read as {ratings.reading}.")
    if args.plot:
        panels = [
            RatingPanel(
                measure=row.measure,
                predictions=predict(ratings, row.measure, viewing),
                title=f"STRESS {row.stress:.1f}, r {row.r or 0:.2f}",
            )
            for row in ranked[:_MAX_PANELS]
        ]
        _save_plot(args.plot, panels, ratings.visual, srgb_encode(ratings.light))
    if args.json:
        # JSON has no infinity.
        ranking = [row._asdict() | {"f": row.f if math.isfinite(row.f) else None} for row in ranked]
        fitted = {name: fit._asdict() for name, fit in fits.items()}
        print(json.dumps({"ranking": ranking, "fits": fitted}, indent=2))
        return 0
    rows = []
    for place, row in enumerate(ranked, 1):
        comparison = "worse" if row.f > SIGNIFICANT_F else ""
        rows.append([place, row.measure, f"{row.stress:.2f}", row.r, f"{row.f:.2f}", comparison])
    headings = ["rank", "measure", "STRESS", "r", "F", "than the best"]
    print_table(headings, rows, numeric=("STRESS", "F"))
    if fits:
        print()
        fit_rows = [[name, fit.k0, fit.kr, fit.stress] for name, fit in fits.items()]
        print_table(["fitted form", "k0", "kr", "STRESS"], fit_rows)
    return 0
