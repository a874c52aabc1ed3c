"""The `gpuvivid map` command."""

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
from gpuvivid.color.step import Array
from gpuvivid.dataset.sources.lookup import open_named
from gpuvivid.engine.choice import get_backend
from gpuvivid.engine.picture import to_host
from gpuvivid.files.crop import cropped
from gpuvivid.files.framing import frames_with_crops
from gpuvivid.files.score_file import naming, no_frames_error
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


def _save_values(values: Array, path: Path) -> None:
    with replacing(path) as partial, open(partial, "wb") as file:
        np.save(file, np.ascontiguousarray(values))


def _save_heat_map(values: Array, measure: str, title: str, path: Path) -> None:
    from gpuvivid.views.plots import plot_map

    height, width = values.shape
    map_inches = min(max(8 * height / width, 2), 10)
    figure = new_figure(9, map_inches + 0.5)  # with room for the title
    ax = plot_map(values, measure, figure.add_subplot())
    ax.set_title(title, parse_math=False)
    save_figure(figure, path)


def run(args: Namespace) -> int:
    """Save one frame's map of a measure, and return 1 if the file is damaged."""
    if args.time is None:
        sampling = Sampling(frames=1)
    else:
        sampling = Sampling(fps=1, start=args.time, end=args.time + 0.5)
    file_options = options.options_of(args, measures=args.measure)._replace(sampling=sampling)
    request = file_options.request
    check_mappable(request)
    suffix = args.output.suffix.lower()
    if suffix not in (*FIGURE_SUFFIXES, ".npy"):
        raise ValueError(f"{args.output} must end in .npy or one of {' '.join(FIGURE_SUFFIXES)}")
    check_output(args.output, args.overwrite, args.input)
    backend = get_backend(args.backend, args.threads)
    with naming(args.input):
        reader = open_media(open_named(args.input), file_options.overrides, backend.threads)
        with closing(reader):
            frame, box = next(frames_with_crops(reader, file_options, backend), (None, None))
            if frame is None:
                raise no_frames_error(reader, sampling)
            as_stored = map_picture(cropped(frame, box), request, backend)[0]
            values = as_shown(to_host(as_stored), frame.orientation)
            damage = reader.damage(thorough=False)
    if suffix == ".npy":
        _save_values(values, args.output)
    else:
        title = printable(Path(args.input).name)
        if not reader.is_still:
            title += f" at {frame.time:.2f} s"
        _save_heat_map(values, request.measures[0], title, args.output)
    if damage:
        say(f"{args.input}: {damage}")
        return 1
    return 0
