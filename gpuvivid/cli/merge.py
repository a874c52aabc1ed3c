"""gpuvivid merge"""

from argparse import ArgumentParser, Namespace

from gpuvivid.cli import options
from gpuvivid.cli.summaries import print_summary
from gpuvivid.dataset.merging import merge_results


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "parts", nargs="+", metavar="PART", help="the outputs of `score --shard I/N`, for every I"
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help=".csv, .jsonl or .parquet"
    )
    options.add_overwrite(parser)


def run(args: Namespace) -> int:
    print_summary(merge_results(args.parts, args.output, overwrite=args.overwrite), args.output)
    return 0
