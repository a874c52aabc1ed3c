"""Ranks the measures against a table of colours with visual ratings."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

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

_COLUMNS_OF_SPACE = {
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
_MAX_ROWS = 1_000_000


class Ratings(NamedTuple):
    """Colours, and the visual rating of each."""

    light: Array
    """(colours, 3) linear sRGB, where 1 is white."""
    visual: Array
    whites: Array | None
    """Each row's white in cd/m2, where the table gives it."""
    reading: str
    """How the colours were understood."""


class Ranked(NamedTuple):
    """How well one measure predicts the ratings."""

    measure: str
    stress: float
    r: float | None
    f: float
    """Against the best measure."""


def _column_name(heading: str) -> str:
    """Normalise a heading, dropping stars, an "ab" subscript and units in brackets."""
    name = re.sub(r"[*]|(?<=[ch*])_?ab$|_?\(.*\)$", "", plain_name(heading))
    return _ALIASES.get(name, name)


def _space_of(names: list[str]) -> str | None:
    """Return the first colour space whose columns are all among the headings."""
    present = set(map(_column_name, names))
    for space, needed in _COLUMNS_OF_SPACE.items():
        if present.issuperset(needed):
            return space
    return None


def _has_color_columns(names: list[str]) -> bool:
    return _space_of(names) is not None


def has_colors(path: Path, encoding: str | None) -> bool:
    """Return whether the table lists colours, as opposed to files."""
    try:
        table = read_table(path, _has_color_columns, encoding)
    except NoHeaderError:
        return False
    return table.form == "csv" or _has_color_columns(table.schema().names)


def rating_column(headings: Iterable[str], named: str | None) -> str | None:
    """Return the heading of the column of ratings, or None if there is none or it is ambiguous.

    Unless one is `named`, the usual names are tried, and "rating" wins over the rest.
    """
    given = {_column_name(heading): heading for heading in headings}
    found = [name for name in ([_column_name(named)] if named else _RATING_NAMES) if name in given]
    return given[found[0]] if len(found) == 1 or found[:1] == ["rating"] else None


def _parse_hex(cell: object) -> list[float]:
    match = re.fullmatch(r"#?([0-9a-fA-F]{6})", str(cell).strip())
    if not match:
        raise ValueError(f"{cell!r} is not a colour such as #ff8000")
    return [code / 255 for code in bytes.fromhex(match[1])]


class _RatedColor(NamedTuple):
    """One row of a table, in the table's own units."""

    space: str
    color: list[float]
    rating: float
    white: float | None


def _rated_colors(path: Path, rating: str | None, encoding: str | None) -> Iterator[_RatedColor]:
    """Parse each row of the table, leaving out summary rows."""
    try:
        table = read_table(path, _has_color_columns, encoding)
    except NoHeaderError:
        raise ValueError(
            f"{path} needs a header with L,a,b or L,C,h or X,Y,Z or R,G,B or hex, and rating"
        ) from None
    for count, (where, row) in enumerate(python_rows(path, table)):
        if is_summary(row.values()):
            warn(f"{path}, {where} is a summary, and is left out")
            continue
        cells = {_column_name(heading): cell for heading, cell in row.items()}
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
        if count == _MAX_ROWS:
            raise ValueError(f"{path} has over a million rows, which is the limit")
        try:
            if space == "hex":
                color = _parse_hex(cells["hex"])
            else:
                color = [number_of(cells[name]) for name in _COLUMNS_OF_SPACE[space]]
            white = number_of(cells["white"]) if "white" in cells else None
            yield _RatedColor(space=space, color=color, rating=number_of(row[column]), white=white)
        except ValueError as error:
            raise ValueError(f"{path}, {where}: {error}") from error


def _to_srgb(colors: Array, space: str, path: Path) -> tuple[Array, str]:
    """Return the colours as sRGB with white at 1, and a description of the units assumed."""
    if space == "hex":
        return colors, "sRGB"
    if space == "srgb":
        white = 255 if colors.max() > 1 else 1
        if colors.min() < 0 or colors.max() > 255 or 1 < colors.max() < 2:
            raise ValueError(
                f"{path}: R, G and B run from {colors.min():g} to {colors.max():g}; "
                "they must be 0 to 1, or 0 to 255"
            )
        return colors / white, f"sRGB from 0 to {white}"
    if space == "xyz":
        white = 100 if colors[:, 1].max() > 2 else 1
        colors = colors / white
        description = f"XYZ with white's Y at {white}"
    else:
        description = "CIELAB" if space == "lab" else "CIELAB LCh"
    return convert(colors, space, "srgb", backend="numpy"), description


def read_ratings(path: Path, rating: str | None = None, encoding: str | None = None) -> Ratings:
    """Read a table of rated colours. `rating` names the column of ratings."""
    rows = list(_rated_colors(path, rating, encoding))
    if len(rows) < 3 or len({(row.space, row.white is None) for row in rows}) > 1:
        raise ValueError(f"{path} needs three or more rated colours, all with the same columns")
    if ends_in_sums(np.array([[*row.color, row.rating] for row in rows])):
        warn(f"the last row of {path} is the sum of the others, and is left out")
        rows.pop()
    srgb, description = _to_srgb(np.array([row.color for row in rows]), rows[0].space, path)
    whites = None if rows[0].white is None else np.array([row.white for row in rows])
    return Ratings(
        light=srgb_decode(srgb),
        visual=np.array([row.rating for row in rows]),
        whites=whites,
        reading=description,
    )


def _rows_by_viewing(ratings: Ratings, viewing: Viewing) -> Iterator[tuple[Array | slice, Viewing]]:
    """Yield the index of each group of rows that share a white, with its viewing conditions."""
    if ratings.whites is None:
        yield slice(None), viewing
        return
    for white in np.unique(ratings.whites):
        yield ratings.whites == white, viewing._replace(white=float(white))


def predict(ratings: Ratings, measure: str, viewing: Viewing) -> Array:
    """Return a measure's value for each rated colour."""
    values = np.empty(len(ratings.visual))
    for rows, conditions in _rows_by_viewing(ratings, viewing):
        values[rows] = pixel_map(
            ratings.light[None, rows],
            measure,
            viewing=conditions,
            transfer="linear",
            backend="numpy",
        )[0]
    return values


def rank(ratings: Ratings, measures: tuple[str, ...], viewing: Viewing) -> list[Ranked]:
    """Rank the measures by their STRESS against the ratings, best first."""
    if not np.ptp(ratings.visual):
        raise ValueError("every rating is the same, so no measure can be ranked")
    predictions = {
        name: predict(ratings, name, viewing) for name in measures if name != "colorfulness"
    }
    stresses = {name: stress(values, ratings.visual) for name, values in predictions.items()}
    ranked = []
    for name in sorted(stresses, key=stresses.__getitem__):
        r = pearson_r(predictions[name], ratings.visual) if np.ptp(predictions[name]) else None
        f = f_ratio(stresses[name], min(stresses.values()))
        ranked.append(Ranked(measure=name, stress=stresses[name], r=r, f=f))
    return ranked


def fit_models(ratings: Ratings, viewing: Viewing) -> dict[str, Fit]:
    """Fit k0 and kr of Li and Luo's eight models to the ratings. The best is first."""
    names = "lightness", "chroma", "brightness", "colorfulness"
    J, C, Q, M = (predict(ratings, f"cam16_{name}", viewing) for name in names)
    Q0 = np.empty_like(Q)
    for rows, conditions in _rows_by_viewing(ratings, viewing):
        Q0[rows] = constants_for(Encoding("f4", 0, transfer=LINEAR), conditions).view.q0
    J_ucs = ucs_lightness(J)
    M_ucs = ucs_colorfulness(M)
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
