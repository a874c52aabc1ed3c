"""Each measure, from colour-science and the papers' formulas."""

import warnings

import colour
import numpy as np

D65 = np.array([0.3127, 0.3290])
BT2020 = colour.RGB_COLOURSPACES["ITU-R BT.2020"]


def perceptual(xyz, white=203.0, gain=1.0, background=20.0, surround="Average", discount=False):
    """`xyz` has reference white at 1. `gain` takes it to the viewing white for absolute input."""
    L, a, b = np.moveaxis(colour.XYZ_to_Lab(xyz, D65), -1, 0)
    C, La = np.hypot(a, b), white * background / 100
    scene = 100 * gain * xyz, 100 * colour.xy_to_XYZ(D65), La, background
    with warnings.catch_warnings(action="ignore"):
        cam = colour.XYZ_to_CIECAM16(
            *scene, colour.VIEWING_CONDITIONS_CIECAM16[surround], discount, False
        )
        hellwig = colour.XYZ_to_Hellwig2022(
            *scene, colour.VIEWING_CONDITIONS_HELLWIG2022[surround], discount, False
        )
        J_ucs, a_ucs, b_ucs = np.moveaxis(
            colour.JMh_CAM16_to_CAM16UCS(np.stack([cam.J, cam.M, cam.h], -1)), -1, 0
        )
        M_ucs, Q0 = np.hypot(a_ucs, b_ucs), np.polyval([4.12, 9.63, 93.32], np.log(La))
        u, v = np.moveaxis(colour.XYZ_to_Luv(xyz, D65), -1, 0)[1:]

        def li(x, y, k0, kr):
            return k0 * np.sqrt(x**2 + kr * y**2)

        return {
            "cho_saturation": (C / (0.52 * L + 0.49 * C + 0.001) - 0.1) * 94.3262411348,
            "cho_vividness": (C - 0.03) * 1.35135135135,
            "cho_blackness": -1.4975664545 * L
            - 0.0748783227 * a
            + 0.0748783227 * b
            + 136.2785473605,
            "cho_whiteness": 1.3100436681 * L + 0.0873362445 * a - 0.4366812227 * b - 36.506550218,
            "berns_vividness": np.hypot(L, C),
            "berns_depth": np.hypot(100 - L, C),
            "berns_clarity": np.hypot(L - 50, C),
            "li_vividness": li(J_ucs, M_ucs, 0.91, 5.9),
            "li_vividness_jc": li(cam.J, cam.C, 1.13, 1.33),
            "li_vividness_qm": li(cam.Q, cam.M, 0.29, 26.84),
            "li_vividness_qm_ucs": li(cam.Q, M_ucs, 0.28, 68.93),
            "li_depth": li(100 - J_ucs, M_ucs, 1.24, 0.61),
            "li_depth_jc": li(100 - cam.J, cam.C, 0.99, 0.34),
            "li_depth_qm": li(cam.Q - Q0, cam.M, 177.87 / Q0, 0.6),
            "li_depth_qm_ucs": li(cam.Q - Q0, M_ucs, 178.34 / Q0, 1.05),
            "lightness": L,
            "chroma": C,
            "lab_saturation": C / L,
            "luebbe_saturation": 100 * C / np.hypot(C, L),
            "luv_saturation": np.hypot(u, v) / L,
            "cam16_lightness": cam.J,
            "cam16_brightness": cam.Q,
            "cam16_chroma": cam.C,
            "cam16_colorfulness": cam.M,
            "cam16_saturation": cam.s,
            "hellwig_brightness": hellwig.Q,
            "hellwig_colorfulness": hellwig.M,
            "hellwig_brightness_hk": hellwig.Q_HK,
        }


def cubic(rgb):
    high, low = rgb.max(axis=-1), rgb.min(axis=-1)
    with np.errstate(all="ignore"):
        return {
            "hsv_saturation": colour.RGB_to_HSV(rgb)[..., 1],
            "hsl_saturation": colour.RGB_to_HSL(rgb)[..., 1],
            "hsi_saturation": 1 - low / rgb.mean(axis=-1),
            "rgb_range": high - low,
            "runge_colorfulness": 2 * np.abs(rgb - 0.5).max(axis=-1),
        }


def store(srgb, primaries="bt709", transfer="srgb"):
    """An sRGB picture as the signal of another colour space."""
    names = {
        "bt709": "ITU-R BT.709",
        "bt2020": "ITU-R BT.2020",
        "display_p3": "Display P3",
        "adobe_rgb": "Adobe RGB (1998)",
    }
    spaces = colour.RGB_COLOURSPACES["ITU-R BT.709"], colour.RGB_COLOURSPACES[names[primaries]]
    light = np.maximum(colour.RGB_to_RGB(colour.models.eotf_sRGB(srgb), *spaces), 0)
    with warnings.catch_warnings(action="ignore"):
        return np.nan_to_num(
            {
                "srgb": colour.models.eotf_inverse_sRGB,
                "linear": lambda x: x,
                "bt1886": lambda x: x ** (1 / 2.4),
                "adobe": lambda x: x ** (256 / 563),
                "pq": lambda x: colour.models.eotf_inverse_ST2084(203 * x),
                "hlg": lambda x: colour.models.eotf_inverse_BT2100_HLG(203 * x),
            }[transfer](light)
        )


def ycbcr(signal, matrix="bt709", depth=8, full=False):
    weights = {
        "bt601": "ITU-R BT.601",
        "bt709": "ITU-R BT.709",
        "bt2020": "ITU-R BT.2020",
        "smpte240m": "SMPTE-240M",
    }
    codes = colour.RGB_to_YCbCr(
        signal,
        colour.WEIGHTS_YCBCR[weights[matrix]],
        out_bits=depth,
        out_legal=not full,
        out_int=True,
    )
    return codes.astype(np.uint8 if depth == 8 else np.uint16)
