"""Edits as checked values."""

import math
from typing import NamedTuple

from gpuvivid.arrays.characterization import check_window
from gpuvivid.color.constants import Edit
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.routes import from_light, from_signal, to_light, to_signal
from gpuvivid.color.step import Chain
from gpuvivid.errors import unknown

METHODS = ("yuv", "yuv_magnitude", "hsl", "rgb", "natural")

SCALES = (
    *("cho_saturation", "cho_vividness", "cho_blackness", "cho_whiteness"),
    *("berns_vividness", "berns_depth"),
)

_LARGEST_AMOUNT = 1000


class Operation(NamedTuple):
    name: str
    """A vibrancy method, a scale, `runge` or `grade`."""
    edit: Edit
    window: int = 5
    hue_location: str = "mean"


def _number(name: str, value: float) -> float:
    if not abs(float(value)) <= _LARGEST_AMOUNT:
        raise ValueError(f"{name} is {value}; it must be a number from -1000 to 1000")
    return float(value)


def vibrancy_operation(amount: float, method: str = "yuv") -> Operation:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    return Operation(method, Edit(_number("amount", amount)))


def adjust_operation(scale: str, amount: float) -> Operation:
    if scale not in SCALES:
        raise unknown("adjustable scale", scale, SCALES)
    return Operation(scale, Edit(_number("amount", amount)))


def runge_operation(
    grayness_power: float = 1.0,
    lightness_power: float = 1.0,
    hue_shift: float = 0.0,
    hue_contrast: float = 0.0,
    window: int = 5,
    hue_location: str = "mean",
) -> Operation:
    for name, value in (("grayness_power", grayness_power), ("lightness_power", lightness_power)):
        if not 0.01 <= value <= 100:
            raise ValueError(f"{name} is {value}; it must lie from 0.01 to 100")
    if check_window(window, hue_location or "none") % 2 == 0:
        raise ValueError(f"window is {window}; hue contrast needs an odd one, to have a centre")
    shift = math.radians(_number("hue_shift", hue_shift) % 360)
    edit = Edit(0.0, grayness_power, lightness_power, shift, _number("hue_contrast", hue_contrast))
    return Operation("runge", edit, window, hue_location)


def check_encoding(operation: Operation, e: Encoding) -> None:
    if e.transfer.is_hdr and operation.name in ("hsl", "runge"):
        raise ValueError(
            f"the {operation.name} edit cannot keep {e.transfer.name.upper()} HDR, since it takes "
            "the signal's top for white. Use vibrancy by natural, yuv or rgb, or adjust a scale."
        )


def adjustment(operation: Operation) -> Chain:
    """The step that moves a scale, and the one that brings its result into the gamut."""
    adds_chroma = operation.name == "cho_vividness" and operation.edit.amount > 0
    return f"adjust_{operation.name}", "fit_chroma" if adds_chroma else "fit_gamut"


def into_cube(e: Encoding) -> Chain:
    return ("dim_highlight", "light_to_srgb") if e.is_light else to_signal(e)


def dims_highlights(operation: Operation, e: Encoding) -> bool:
    """Whether its chain must be followed by `restore_highlight`."""
    return e.is_light and "dim_highlight" in chain_of(operation, e)


def chain_of(operation: Operation, e: Encoding) -> Chain:
    """From stored samples to edited ones."""
    if operation.name in SCALES:
        steps = "light_to_lab", *adjustment(operation), "lab_to_light"
        return (*to_light(e), *steps, *from_light(e))
    if operation.name == "natural":
        return (*to_light(e), "vibrancy_natural", *from_light(e))
    if operation.name == "grade":
        return (*to_light(e), "light_to_oklab", "grade_oklab", "oklab_to_light", *from_light(e))
    edit: Chain = (f"vibrancy_{operation.name}",)
    if operation.name == "runge":
        sharpen = ("sharpen_hue",) if operation.edit.hue_contrast else ()
        edit = "srgb_to_runge", *sharpen, "edit_runge", "runge_to_srgb"
    return (
        into_cube(e) + edit + (("clip_signal", "srgb_to_light") if e.is_light else from_signal(e))
    )
