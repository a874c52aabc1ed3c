"""The `gpuvivid measures` command."""

import json
from argparse import ArgumentParser, Namespace

from gpuvivid.cli.terminal import print_table
from gpuvivid.measures.table import MEASURES


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: Namespace) -> int:
    """Print each measure's name, range, source and use."""
    if args.json:
        print(json.dumps([measure._asdict() for measure in MEASURES.values()], indent=2))
    else:
        rows = ([m.name, f"{m.low:g} to {m.high:g}", m.source, m.use] for m in MEASURES.values())
        print_table(["measure", "range over sRGB", "source", "use"], rows)
    return 0
