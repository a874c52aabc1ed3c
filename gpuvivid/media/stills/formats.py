"""Still formats. A module has `read(kind, data)` and `write(kind, still, quality)`."""

from importlib import import_module

from gpuvivid.errors import MediaError
from gpuvivid.media.stills.still import Still

_MODULES = {
    "gif": "simple",
    "bmp": "simple",
    "webp": "simple",
    "heic": "heif",
    "avif": "heif",
    "tga": "simple",
    "qoi": "simple",
}
KINDS = ("jpeg", "png", "tiff", "exr", "radiance", "jxl", "jpeg2000", "pnm", "psd", *_MODULES)


def read_still(kind: str, data: bytes, may_reduce: bool = False) -> Still:
    module = import_module(f"{__package__}.{_MODULES.get(kind, kind)}")
    try:
        still: Still = module.read(kind, data, *[may_reduce] * (kind == "jpeg"))
    except (MediaError, MemoryError):
        raise
    except Exception as error:  # each codec library has its own kinds
        cause = str(error) or type(error).__name__
        raise MediaError(f"this {kind.upper()} file is damaged or truncated ({cause})") from error
    return still


def write_still(kind: str, still: Still, quality: int | None) -> bytes:
    data: bytes = import_module(f"{__package__}.{_MODULES.get(kind, kind)}").write(
        kind, still, quality
    )
    return data
