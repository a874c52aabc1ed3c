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


def to_signal(encoding: Encoding) -> Chain:
    """Return the steps from samples to R'G'B' in [0, 1], in their own transfer and primaries."""
    if encoding.model == "ycbcr":
        return ("ycbcr_to_signal",)
    if encoding.model != "rgb":
        return ("clip_signal", f"{encoding.model}_to_srgb", "clip_signal")
    is_scaled = encoding.depth or encoding.range == "limited" or encoding.is_rescaled
    return ("codes_to_signal",) if is_scaled else ("clip_signal",)


def from_signal(encoding: Encoding) -> Chain:
    """Return the steps from R'G'B' back to samples."""
    if encoding.model == "ycbcr":
        return ("signal_to_ycbcr",)
    return (
        ("signal_to_codes",)
        if encoding.model == "rgb"
        else ("clip_signal", f"srgb_to_{encoding.model}")
    )


def to_light(encoding: Encoding) -> Chain:
    """Return the steps from samples to linear light, in their own primaries."""
    if encoding.is_light:
        return ()
    by_code = encoding.model == "rgb" and encoding.depth
    decode = ("codes_to_light",) if by_code else (*to_signal(encoding), "signal_to_light")
    return (*decode, "hlg_ootf") if encoding.transfer is HLG else decode


def from_light(encoding: Encoding) -> Chain:
    """Return the steps from linear light back to samples."""
    if encoding.is_light:
        return ()
    is_rgb8 = encoding.model == "rgb" and encoding.dtype == "u1" and encoding.depth == 8
    if is_rgb8 and encoding.transfer == SRGB and encoding.range == "full":
        return ("light_to_srgb8",)
    encode = ("light_to_signal", *from_signal(encoding))
    return ("hlg_inverse_ootf", *encode) if encoding.transfer is HLG else encode


def to_space(encoding: Encoding, space: str) -> Chain:
    """Return the steps from samples to a space of `FROM_LIGHT`, or to `cube`: sRGB in [0, 1]."""
    if space == "cube":
        return to_signal(encoding) if encoding.is_srgb else (*to_light(encoding), "light_to_cube")
    return to_light(encoding) + FROM_LIGHT[space]
