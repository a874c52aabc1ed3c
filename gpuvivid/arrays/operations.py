"""Checks the settings of an edit, and builds the chain of colour steps that applies it."""

import math
from typing import NamedTuple

from gpuvivid.arrays.buffers import refuse_traced_setting
from gpuvivid.arrays.characterization import check_window
from gpuvivid.color.constants import Edit
from gpuvivid.color.encoding import Encoding
from gpuvivid.color.routes import from_light, from_signal, to_light, to_signal
from gpuvivid.color.step import Chain
from gpuvivid.errors import unknown

METHODS = ("yuv", "yuv_magnitude", "hsl", "rgb", "natural")

SCALES = (
    "cho_saturation",
    "cho_vividness",
    "cho_blackness",
    "cho_whiteness",
    "berns_vividness",
    "berns_depth",
)

_LARGEST_AMOUNT = 1000


class Operation(NamedTuple):
    """An edit, with its settings checked."""

    name: str
    """A vibrancy method, a scale, `runge` or `grade`."""
    edit: Edit
    window: int = 5
    hue_location: str = "mean"


def _check_amount(name: str, value: float) -> float:
    refuse_traced_setting(name, value)
    if not abs(float(value)) <= _LARGEST_AMOUNT:
        raise ValueError(f"{name} is {value}; it must be a number from -1000 to 1000")
    return float(value)


def vibrancy_operation(amount: float, method: str = "yuv") -> Operation:
    """Check the arguments of `vibrancy`, and return its operation."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    return Operation(name=method, edit=Edit(amount=_check_amount("amount", amount)))


def adjust_operation(scale: str, amount: float) -> Operation:
    """Check the arguments of `adjust`, and return its operation."""
    if scale not in SCALES:
        raise unknown("adjustable scale", scale, SCALES)
    return Operation(name=scale, edit=Edit(amount=_check_amount("amount", amount)))


def runge_operation(
    grayness_power: float = 1.0,
    lightness_power: float = 1.0,
    hue_shift: float = 0.0,
    hue_contrast: float = 0.0,
    window: int = 5,
    hue_location: str = "mean",
) -> Operation:
    """Check the arguments of `runge_edit`, and return its operation."""
    for name, value in (("grayness_power", grayness_power), ("lightness_power", lightness_power)):
        refuse_traced_setting(name, value)
        if not 0.01 <= value <= 100:
            raise ValueError(f"{name} is {value}; it must lie from 0.01 to 100")
    if check_window(window, hue_location or "none") % 2 == 0:
        raise ValueError(f"window is {window}; hue contrast needs an odd one, to have a centre")
    edit = Edit(
        grayness_power=grayness_power,
        lightness_power=lightness_power,
        hue_shift=math.radians(_check_amount("hue_shift", hue_shift) % 360),
        hue_contrast=_check_amount("hue_contrast", hue_contrast),
    )
    return Operation(name="runge", edit=edit, window=window, hue_location=hue_location)


def check_encoding(operation: Operation, encoding: Encoding) -> None:
    """Refuse an edit that would destroy HDR highlights."""
    if encoding.transfer.is_hdr and operation.name in ("hsl", "runge"):
        raise ValueError(
            f"the {operation.name} edit cannot keep {encoding.transfer.name.upper()} HDR, since "
            "it takes the signal's top for white. "
            "Use vibrancy by natural, yuv or rgb, or adjust a scale."
        )


def adjustment_steps(operation: Operation) -> Chain:
    """Return the step that moves a scale, and the one that fits its result into the gamut."""
    adds_chroma = operation.name == "cho_vividness" and operation.edit.amount > 0
    return f"adjust_{operation.name}", "fit_chroma" if adds_chroma else "fit_gamut"


def into_cube(encoding: Encoding) -> Chain:
    """Return the chain from stored samples to R'G'B' in [0, 1], dimming any highlights to fit."""
    return ("dim_highlight", "light_to_srgb") if encoding.is_light else to_signal(encoding)


def dims_highlights(operation: Operation, encoding: Encoding) -> bool:
    """Return whether the edit's chain must be followed by `restore_highlight`."""
    return encoding.is_light and "dim_highlight" in edit_chain(operation, encoding)


def edit_chain(operation: Operation, encoding: Encoding) -> Chain:
    """Return the chain from stored samples to edited samples in the same encoding."""
    if operation.name in SCALES:
        steps = "light_to_lab", *adjustment_steps(operation), "lab_to_light"
        return (*to_light(encoding), *steps, *from_light(encoding))
    if operation.name == "natural":
        return (*to_light(encoding), "vibrancy_natural", *from_light(encoding))
    if operation.name == "grade":
        return (
            *to_light(encoding),
            "light_to_oklab",
            "grade_oklab",
            "oklab_to_light",
            *from_light(encoding),
        )
    edit: Chain = (f"vibrancy_{operation.name}",)
    if operation.name == "runge":
        sharpen = ("sharpen_hue",) if operation.edit.hue_contrast else ()
        edit = "srgb_to_runge", *sharpen, "edit_runge", "runge_to_srgb"
    if encoding.is_light:
        return (*into_cube(encoding), *edit, "clip_signal", "srgb_to_light")
    return (*into_cube(encoding), *edit, *from_signal(encoding))
