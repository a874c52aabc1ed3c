"""Ranks the measures against a table of colours with visual ratings."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuvivid.arrays.conversion import convert
from gpuvivid.arrays.maps import pixel_map
from gpuvivid.color.cam16 import ucs_colorfulness, ucs_lightness
from gpuvivid.color.constants import constants_for
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.step import Array
from gpuvivid.color.transfer import LINEAR, srgb_decode
from gpuvivid.color.viewing import Viewing
from gpuvivid.errors import warn
from gpuvivid.ratings.agreement import Fit, f_ratio, fit_model, pearson_r, stress
from gpuvivid.ratings.totals import ends_in_sums, is_summary
from gpuvivid.tables.cells import number_of, plain_name
from gpuvivid.tables.reading import NoHeaderError, python_rows, read_table

_SPACES = {
    "lab": ("l", "a", "b"),
    "lch": ("l", "c", "h"),
    "xyz": ("x", "y", "z"),
    "srgb": ("r", "g", "b"),
    "hex": ("hex",),
}
_ALIASES = {
    "red": "r",
    "green": "g",
    "blue": "b",
    "color": "hex",
    "colour": "hex",
}
_RATING_NAMES = ("rating", "visual", "score", "vividness", "depth")
_MOST_ROWS = 1_000_000


class Ratings(NamedTuple):
    light: Array
    """(colours, 3) linear sRGB, where 1 is white."""
    visual: Array
    whites: Array | None
    """Each row's white in cd/m2, where the table gives it."""
    reading: str
    """How the colours were understood."""


class Ranked(NamedTuple):
    measure: str
    stress: float
    r: float | None
    f: float
    """Against the best measure."""


def _name(heading: str) -> str:
    name = re.sub(r"[*]|(?<=[ch*])_?ab$|_?\(.*\)$", "", plain_name(heading))
    return _ALIASES.get(name, name)


def _space_of(names: list[str]) -> str | None:
    return next(
        (space for space, needed in _SPACES.items() if set(needed) <= set(map(_name, names))), None
    )


def has_colors(path: Path, encoding: str | None) -> bool:
    try:
        table = read_table(path, lambda names: _space_of(names) is not None, encoding)
    except NoHeaderError:
        return False
    return table.form == "csv" or _space_of(table.schema().names) is not None


def rating_column(headings: Iterable[str], named: str | None) -> str | None:
    """None unless exactly one will do."""
    given = {_name(heading): heading for heading in headings}
    found = [name for name in ([_name(named)] if named else _RATING_NAMES) if name in given]
    return given[found[0]] if len(found) == 1 or found[:1] == ["rating"] else None


def _hex(cell: Any) -> list[float]:
    match = re.fullmatch(r"#?([0-9a-fA-F]{6})", str(cell).strip())
    if not match:
        raise ValueError(f"{cell!r} is not a colour such as #ff8000")
    return [code / 255 for code in bytes.fromhex(match[1])]


def _numbers(
    path: Path, rating: str | None, encoding: str | None
) -> Iterator[tuple[str, list[float], bool]]:
    try:
        table = read_table(path, lambda names: _space_of(names) is not None, encoding)
    except NoHeaderError:
        raise ValueError(
            f"{path} needs a header with L,a,b or L,C,h or X,Y,Z or R,G,B or hex, and rating"
        ) from None
    for count, (where, row) in enumerate(python_rows(path, table)):
        if is_summary(row.values()):
            warn(f"{path}, {where} is a summary, and is left out")
            continue
        cells = {_name(heading): cell for heading, cell in row.items()}
        space = _space_of(list(row))
        if len(cells) < len(row):
            raise ValueError(
                f"{path}: two of {', '.join(row)} mean the same; keep one set of colour columns"
            )
        column = rating_column(row, rating)
        if space is None or column is None:
            raise ValueError(
                f"{path}, {where}: it needs colours and one column of ratings, but has "
                f"{', '.join(row)}. Name it with --rating."
            )
        if count == _MOST_ROWS:
            raise ValueError(f"{path} has over a million rows, which is the limit")
        try:
            color = (
                _hex(cells["hex"])
                if space == "hex"
                else [number_of(cells[n]) for n in _SPACES[space]]
            )
            white = number_of(cells["white"]) if "white" in cells else np.nan
            yield space, [*color, number_of(row[column]), white], "white" in cells
        except ValueError as error:
            raise ValueError(f"{path}, {where}: {error}") from error


def read_ratings(path: Path, rating: str | None = None, encoding: str | None = None) -> Ratings:
    rows = list(_numbers(path, rating, encoding))
    if len(rows) < 3 or len({(space, has_white) for space, _, has_white in rows}) > 1:
        raise ValueError(f"{path} needs three or more rated colours, all with the same columns")
    space, values = rows[0][0], np.array([numbers for _, numbers, _ in rows])
    if ends_in_sums(values[:, :4]):
        warn(f"the last row of {path} is the sum of the others, and is left out")
        values = values[:-1]
    colors, reading = (
        values[:, :3],
        {"lab": "CIELAB", "lch": "CIELAB LCh", "hex": "sRGB"}.get(space, ""),
    )
    if space == "srgb":
        top = 255 if colors.max() > 1 else 1
        if colors.min() < 0 or colors.max() > 255 or (top == 255 and colors.max() < 2):
            raise ValueError(
                f"{path}: R, G and B run from {colors.min():g} to {colors.max():g}; "
                "they must be 0 to 1, or 0 to 255"
            )
        colors, reading = colors / top, f"sRGB from 0 to {top}"
    elif space == "xyz":
        top = 100 if colors[:, 1].max() > 2 else 1
        colors, reading = colors / top, f"XYZ with white's Y at {top}"
    encoded = (
        colors if space in ("srgb", "hex") else convert(colors, space, "srgb", backend="numpy")
    )
    return Ratings(
        srgb_decode(encoded), values[:, 3], values[:, 4] if rows[0][2] else None, reading
    )


def _groups(ratings: Ratings, viewing: Viewing) -> Iterator[tuple[Any, Viewing]]:
    if ratings.whites is None:
        yield slice(None), viewing
        return
    for white in np.unique(ratings.whites):
        yield ratings.whites == white, viewing._replace(white=float(white))


def predict(ratings: Ratings, measure: str, viewing: Viewing) -> Array:
    values = np.empty(len(ratings.visual))
    for rows, seen in _groups(ratings, viewing):
        values[rows] = pixel_map(
            ratings.light[None, rows], measure, viewing=seen, transfer="linear", backend="numpy"
        )[0]
    return values


def rank(ratings: Ratings, measures: tuple[str, ...], viewing: Viewing) -> list[Ranked]:
    """The best first."""
    if not np.ptp(ratings.visual):
        raise ValueError("every rating is the same, so no measure can be ranked")
    predictions = {
        name: predict(ratings, name, viewing) for name in measures if name != "colorfulness"
    }
    stresses = {name: stress(values, ratings.visual) for name, values in predictions.items()}
    ranked = []
    for name in sorted(stresses, key=stresses.__getitem__):
        r = pearson_r(predictions[name], ratings.visual) if np.ptp(predictions[name]) else None
        ranked.append(
            Ranked(name, stresses[name], r, f_ratio(stresses[name], min(stresses.values())))
        )
    return ranked


def fit_models(ratings: Ratings, viewing: Viewing) -> dict[str, Fit]:
    """Li and Luo's eight forms, with k0 and kr fitted to these ratings. The best is first."""
    names = "lightness", "chroma", "brightness", "colorfulness"
    J, C, Q, M = (predict(ratings, f"cam16_{name}", viewing) for name in names)
    Q0 = np.empty_like(Q)
    for rows, seen in _groups(ratings, viewing):
        Q0[rows] = constants_for(Encoding("f4", 0, transfer=LINEAR), seen).view.q0
    J_ucs, M_ucs = ucs_lightness(J), ucs_colorfulness(M)
    forms = {
        "li_vividness": (J_ucs, M_ucs),
        "li_vividness_jc": (J, C),
        "li_vividness_qm": (Q, M),
        "li_vividness_qm_ucs": (Q, M_ucs),
        "li_depth": (100 - J_ucs, M_ucs),
        "li_depth_jc": (100 - J, C),
        "li_depth_qm": (Q / Q0 - 1, M / Q0),
        "li_depth_qm_ucs": (Q / Q0 - 1, M_ucs / Q0),
    }
    fits = {name: fit_model(x, y, ratings.visual) for name, (x, y) in forms.items()}
    return dict(sorted(fits.items(), key=lambda pair: pair[1].stress))
