"""The `gpuvivid lut` command."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gpuvivid.atomic import check_output, replacing
from gpuvivid.cli import options
from gpuvivid.cli.edits import add_edits, operations_of
from gpuvivid.cli.terminal import say
from gpuvivid.color.encoding import parse_tags
from gpuvivid.engine.choice import get_backend
from gpuvivid.files.luts import cube_text


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("output", type=Path, metavar="OUT", help="a .cube file")
    add_edits(parser)
    add("--size", type=int, default=65, metavar="N", help="points along each side (default: 65)")
    add("--transfer", metavar="NAME", help="of the pictures that it is for (default: srgb)")
    add("--primaries", metavar="NAME", help="of those pictures (default: bt709, or bt2020 for HDR)")
    options.add_overwrite(parser)
    options.add_backend(parser)


def run(args: Namespace) -> int:
    """Write the edits that the flags name as a .cube file."""
    if args.output.suffix.lower() != ".cube":
        raise ValueError(f"{args.output} must end in .cube")
    if not (operations := operations_of(args)):
        raise ValueError("name an edit: --vibrancy, --adjust or a Runge edit")
    check_output(args.output, args.overwrite)
    tags = parse_tags(transfer=args.transfer, primaries=args.primaries)
    text = cube_text(operations, args.size, tags, get_backend(args.backend, args.threads))
    with replacing(args.output) as partial:
        partial.write_text(text, "ascii")
    say(f"The table is in {args.output}.")
    return 0
