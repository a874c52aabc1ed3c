"""gpuvivid evaluate"""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gpuvivid.cli import options
from gpuvivid.cli.terminal import print_table, say
from gpuvivid.measures.table import select_measures
from gpuvivid.ratings.agreement import SIGNIFICANT_F
from gpuvivid.ratings.colors import fit_models, rank, read_ratings


def add_arguments(parser: ArgumentParser) -> None:
    text = "columns L,a,b or L,C,h or X,Y,Z or R,G,B or hex; rating; and perhaps white, in cd/m2"
    parser.add_argument("ratings", type=Path, metavar="RATINGS", help=text)
    options.add_measures(parser, "all")
    parser.add_argument(
        "--rating", metavar="COLUMN", help="the column of ratings (default: rating)"
    )
    parser.add_argument(
        "--fit", action="store_true", help="also fit k0 and kr of Li and Luo's eight forms"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    options.add_encoding(parser)
    options.add_viewing(parser)


def run(args: Namespace) -> int:
    measures, viewing = select_measures(options.measures_of(args, "all")), options.viewing_of(args)
    if measures == ("colorfulness",):
        raise ValueError("colorfulness is a figure for a whole image, and cannot rate one colour")
    ratings = read_ratings(args.ratings, args.rating, args.encoding)
    ranked, fits = (
        rank(ratings, measures, viewing),
        fit_models(ratings, viewing) if args.fit else {},
    )
    say(f"{len(ratings.visual)} colours, read as {ratings.reading}.")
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
