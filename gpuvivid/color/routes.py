"""The chains of steps that lead from stored samples to each colour space, and back."""

from gpuvivid.color.encoding import Encoding
from gpuvivid.color.step import Chain
from gpuvivid.color.transfer import HLG, SRGB

FROM_LIGHT: dict[str, Chain] = {
    "light": (),
    "xyz": ("light_to_xyz",),
    "lab": ("light_to_lab",),
    "lch": ("light_to_lab", "lab_to_lch"),
    "cho": ("light_to_lab", "lab_to_cho"),
    "cam16": ("light_to_cones", "cones_to_responses", "responses_to_cam16"),
    "cam16_ucs": ("light_to_cones", "cones_to_responses", "responses_to_cam16_ucs"),
    "hellwig": ("light_to_cones", "cones_to_hellwig_responses", "responses_to_hellwig"),
}
TO_LIGHT: dict[str, Chain] = {
    "xyz": ("xyz_to_light",),
    "lab": ("lab_to_light",),
    "lch": ("lch_to_lab", "lab_to_light"),
    "cho": ("cho_to_lab", "lab_to_light"),
    "cam16_ucs": ("cam16_ucs_to_light",),
}
CUBE_SPACES = ("hsv", "hsl", "hsi", "rho_mu", "runge")


def to_signal(e: Encoding) -> Chain:
    """To R'G'B' in [0, 1], still in the picture's own transfer and primaries."""
    if e.model == "ycbcr":
        return ("ycbcr_to_signal",)
    if e.model != "rgb":
        return ("clip_signal", f"{e.model}_to_srgb", "clip_signal")
    is_scaled = e.depth or e.range == "limited" or e.is_rescaled
    return ("codes_to_signal",) if is_scaled else ("clip_signal",)


def from_signal(e: Encoding) -> Chain:
    if e.model == "ycbcr":
        return ("signal_to_ycbcr",)
    return ("signal_to_codes",) if e.model == "rgb" else ("clip_signal", f"srgb_to_{e.model}")


def to_light(e: Encoding) -> Chain:
    if e.is_light:
        return ()
    by_code = e.model == "rgb" and e.depth
    decode = ("codes_to_light",) if by_code else (*to_signal(e), "signal_to_light")
    return (*decode, "hlg_ootf") if e.transfer is HLG else decode


def from_light(e: Encoding) -> Chain:
    if e.is_light:
        return ()
    if (e.transfer, e.depth, e.dtype, e.model, e.range) == (SRGB, 8, "u1", "rgb", "full"):
        return ("light_to_srgb8",)
    encode = ("light_to_signal", *from_signal(e))
    return ("hlg_inverse_ootf", *encode) if e.transfer is HLG else encode


def to_space(e: Encoding, space: str) -> Chain:
    """`cube` is encoded sRGB in [0, 1]."""
    if space == "cube":
        return to_signal(e) if e.is_srgb else (*to_light(e), "light_to_cube")
    return to_light(e) + FROM_LIGHT[space]
