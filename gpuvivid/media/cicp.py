"""Colour tags from the code points of ITU-T H.273, which video, AVIF, HEIC and PNG share."""

from gpuvivid.color.encoding import Tags, Unreadable
from gpuvivid.color.primaries import BT709, BT2020, PRIMARIES, Primaries, from_chromaticities
from gpuvivid.color.transfer import HLG, LINEAR, PQ, SRGB, Transfer

_UNSPECIFIED = 2
_NO_STATEMENT = (0, _UNSPECIFIED, 3)
"""Codes that are reserved or unspecified. As a matrix, 0 means RGB, which needs none."""
_SRGB_TRANSFER = 13
_MATRICES: dict[int, str | Unreadable] = {
    1: "bt709",
    4: "fcc",
    5: "bt601",
    6: "bt601",
    7: "smpte240m",
    8: "ycgco",
    9: "bt2020",
    10: Unreadable("BT.2020 constant luminance"),
    14: Unreadable("ICtCp"),
    15: Unreadable("Dolby Vision's IPT (profile 5)"),
}
# Every SDR curve is read as sRGB's, so that a frame scores as its screenshot does.
_TRANSFERS = {
    **dict.fromkeys((1, 4, 5, 6, 7, 11, 12, 13, 14, 15), SRGB),
    8: LINEAR,
    16: PQ,
    18: HLG,
}
_PRIMARIES = {
    **dict.fromkeys((1, 4, 5, 6, 7), BT709),
    8: from_chromaticities(
        "film", (0.681, 0.319), (0.243, 0.692), (0.145, 0.049), white=(0.31, 0.316)
    ),
    9: BT2020,
    11: PRIMARIES["dci_p3"],
    12: PRIMARIES["display_p3"],
    22: from_chromaticities("ebu3213", (0.630, 0.340), (0.295, 0.605), (0.155, 0.077)),
}


def tags_of(
    primaries: int, transfer: int, matrix: int = _UNSPECIFIED, range: str | None = None
) -> Tags:
    """Return the tags for these code points. A code that is not supported is `Unreadable`."""
    return Tags(
        matrix=_MATRICES.get(matrix) or _unsupported(matrix),
        range=range,
        transfer=_TRANSFERS.get(transfer) or _unsupported(transfer),
        primaries=_PRIMARIES.get(primaries) or _unsupported(primaries),
    )


def _unsupported(code: int) -> Unreadable | None:
    return None if code in _NO_STATEMENT else Unreadable(f"H.273 code {code}")


def codes_of(transfer: Transfer, primaries: Primaries) -> tuple[int, int] | None:
    """Return the code points of the primaries and of the transfer, if both have one."""
    primaries_code = next((code for code, known in _PRIMARIES.items() if known == primaries), None)
    transfer_code = next((code for code, known in _TRANSFERS.items() if known is transfer), None)
    if primaries_code is None or transfer_code is None:
        return None
    return primaries_code, _SRGB_TRANSFER if transfer is SRGB else transfer_code
