"""Finds the module that reads or writes each still format, and imports it on first use.

Each such module has `read(kind, data)`, and may have `write(kind, still, quality)`.
"""

from importlib import import_module
from types import ModuleType

from gpuvivid.errors import MediaError
from gpuvivid.media.stills.still import Still

_MODULES = {
    "jpeg": "jpeg",
    "png": "png",
    "tiff": "tiff",
    "exr": "exr",
    "radiance": "radiance",
    "jxl": "jxl",
    "jpeg2000": "jpeg2000",
    "pnm": "pnm",
    "psd": "psd",
    "gif": "simple",
    "bmp": "simple",
    "webp": "simple",
    "heic": "heif",
    "avif": "heif",
    "tga": "simple",
    "qoi": "simple",
}
KINDS = tuple(_MODULES)


def _format_module(kind: str) -> ModuleType:
    return import_module(f"{__package__}.{_MODULES[kind]}")


def read_still(kind: str, data: bytes, may_reduce: bool = False) -> Still:
    """Decode an image file. With `may_reduce`, a large JPEG is decoded at a smaller size."""
    read = _format_module(kind).read
    try:
        still: Still = read(kind, data, may_reduce) if kind == "jpeg" else read(kind, data)
    except (MediaError, MemoryError):
        raise
    except Exception as error:  # each codec library raises its own types
        cause = str(error) or type(error).__name__
        raise MediaError(f"this {kind.upper()} file is damaged or truncated ({cause})") from error
    return still


def write_still(kind: str, still: Still, quality: int | None) -> bytes:
    """Encode an image whose samples and channels the format can hold."""
    data: bytes = _format_module(kind).write(kind, still, quality)
    return data
