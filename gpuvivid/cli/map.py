"""gpuvivid map"""

from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

import numpy as np

from gpuvivid.arrays.requests import check_mappable
from gpuvivid.arrays.values import map_picture
from gpuvivid.atomic import check_output, replacing
from gpuvivid.cli import options
from gpuvivid.cli.figures import FIGURE_SUFFIXES, new_figure, save_figure
from gpuvivid.cli.terminal import printable, say
from gpuvivid.dataset.sources.lookup import open_named
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import to_host
from gpuvivid.files.crop import cropped
from gpuvivid.files.framing import framed
from gpuvivid.files.score_file import naming, no_frames
from gpuvivid.media.frame import as_shown
from gpuvivid.media.opening import open_media
from gpuvivid.media.sampling import Sampling, parse_time


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", help="an image or a video")
    parser.add_argument(
        "output",
        type=Path,
        metavar="OUT",
        help="a heat map (.png, .jpg, .svg, .pdf), or the values (.npy)",
    )
    parser.add_argument(
        "-m", "--measure", default="vividness", metavar="NAME", help="default: vividness"
    )
    parser.add_argument(
        "--time",
        type=options.checked(parse_time),
        help="a video's frame on screen then (default: the middle one)",
    )
    options.add_overwrite(parser)
    options.add_backend(parser)
    options.add_tags(parser)
    options.add_viewing(parser)


def run(args: Namespace) -> int:
    sampling = (
        Sampling(1) if args.time is None else Sampling(fps=1, start=args.time, end=args.time + 0.5)
    )
    chosen = options.options_of(args, measures=args.measure)._replace(sampling=sampling)
    check_mappable(chosen.request)
    if args.output.suffix.lower() not in (*FIGURE_SUFFIXES, ".npy"):
        raise ValueError(f"{args.output} must end in .npy or one of {' '.join(FIGURE_SUFFIXES)}")
    check_output(args.output, args.overwrite, args.input)
    backend = get_backend(args.backend, args.threads)
    with (
        naming(args.input),
        closing(open_media(open_named(args.input), chosen.overrides, backend.threads)) as reader,
    ):
        frame, box = next(framed(reader, chosen, backend), (None, None))
        if frame is None:
            raise no_frames(reader, sampling)
        stored = map_picture(cropped(frame, box), chosen.request, backend)[0]
        values, damage = (
            as_shown(to_host(stored), frame.orientation),
            reader.damage(thorough=False),
        )
    if args.output.suffix.lower() == ".npy":
        with replacing(args.output) as partial, open(partial, "wb") as file:
            np.save(file, np.ascontiguousarray(values))
    else:
        from gpuvivid.views.plots import plot_map

        figure = new_figure(9, min(max(8 * values.shape[0] / values.shape[1], 2), 10) + 0.5)
        title = printable(Path(args.input).name) + (
            "" if reader.is_still else f" at {frame.time:.2f} s"
        )
        plot_map(values, chosen.request.measures[0], figure.add_subplot()).set_title(
            title, parse_math=False
        )
        save_figure(figure, args.output)
    if damage:
        say(f"{args.input}: {damage}")
    return int(bool(damage))
