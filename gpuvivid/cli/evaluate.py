"""gpuvivid evaluate"""

import json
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
from gpuvivid.views.sheets import plot_ratings

_COLUMNS = "either path, or L,a,b or L,C,h or X,Y,Z or R,G,B or hex"
_PANELS = 12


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
    check_figure(args.plot, args.overwrite, args.ratings)
    is_colors = not args.path_column and has_colors(args.ratings, args.encoding)
    return _colors(args) if is_colors else _files(args)


def _draw(
    path: Path, panels: dict[str, tuple[Array, str]], visual: Array, colors: Array | None = None
) -> None:
    plot_ratings(figure := new_figure(1, 1), panels, visual, colors)
    save_figure(figure, path)


def _files(args: Namespace) -> int:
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
    rated = score_rated(
        manifest, args.rating, settings, Execution(progress=True, may_fork=args.owns_process)
    )
    for failure in rated.failures[:5]:
        say(failure)
    ranked = rank_by_spearman(rated.predictions, rated.visual)
    if not ranked:
        raise ValueError("every file has the same scores, so no measure can be ranked")
    lost = f"; {len(rated.failures):,} more could not be scored" * bool(rated.failures)
    say(f"{len(rated.visual):,} rated files{lost}.")
    if args.plot:
        panels = {
            r.measure: (
                rated.predictions[r.measure],
                f"ρ {r.rho:.2f} ({r.low:.2f} to {r.high:.2f})",
            )
            for r in ranked[:_PANELS]
        }
        _draw(args.plot, panels, rated.visual)
    if args.json:
        print(json.dumps({"ranking": [row._asdict() for row in ranked]}, indent=2))
    else:
        rows = [
            [n, r.measure, f"{r.rho:.2f}", f"{r.low:.2f} to {r.high:.2f}"]
            for n, r in enumerate(ranked, 1)
        ]
        print_table(
            ["rank", "measure", "Spearman", "95% interval"], rows, ("Spearman", "95% interval")
        )
    return int(bool(rated.failures))


def _colors(args: Namespace) -> int:
    measures, viewing = select_measures(options.measures_of(args, "all")), options.viewing_of(args)
    if measures == ("colorfulness",):
        raise ValueError("colorfulness is a figure for a whole image, and cannot rate one colour")
    ratings = read_ratings(args.ratings, args.rating, args.encoding)
    ranked, fits = (
        rank(ratings, measures, viewing),
        fit_models(ratings, viewing) if args.fit else {},
    )
    say(f"{len(ratings.visual)} colours, read as {ratings.reading}.")
    if args.plot:
        panels = {
            r.measure: (
                predict(ratings, r.measure, viewing),
                f"STRESS {r.stress:.1f}, r {r.r or 0:.2f}",
            )
            for r in ranked[:_PANELS]
        }
        _draw(args.plot, panels, ratings.visual, srgb_encode(ratings.light))
    if args.json:
        ranking = [
            {**row._asdict(), "f": row.f if row.f < float("inf") else None} for row in ranked
        ]
        print(
            json.dumps(
                {"ranking": ranking, "fits": {n: fit._asdict() for n, fit in fits.items()}},
                indent=2,
            )
        )
        return 0
    rows = [
        [
            place,
            row.measure,
            f"{row.stress:.2f}",
            row.r,
            f"{row.f:.2f}",
            "worse" * (row.f > SIGNIFICANT_F),
        ]
        for place, row in enumerate(ranked, 1)
    ]
    print_table(
        ["rank", "measure", "STRESS", "r", "F", "than the best"], rows, numeric=("STRESS", "F")
    )
    if fits:
        print()
        print_table(
            ["fitted form", "k0", "kr", "STRESS"], [[name, *fit] for name, fit in fits.items()]
        )
    return 0
