"""Small sRGB renderings of files, whatever their own colour space."""

import io
from contextlib import closing

import numpy as np
from PIL import Image

from gpuvivid.arrays.transforming import transform_or_raise
from gpuvivid.color.constants import constants_for
from gpuvivid.color.routes import to_space
from gpuvivid.color.step import Array
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import to_host
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.score_file import no_frames_error
from gpuvivid.media.frame import Frame, as_shown
from gpuvivid.media.opening import open_media
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import SourceFile

_BACKGROUND = 0.5


def render(frame: Frame, side: int, backend: Backend) -> Image.Image:
    """Return a frame as an upright sRGB image, at most `side` pixels on its longer side."""
    picture = frame.picture.thinned(4 * side * side)
    backend = backend.suited_to(picture, 3, returned_bytes=12)
    with backend.device_of(picture):
        pixels = backend.xp.empty((*picture.shape, 3), np.float32)
        planes = [pixels[..., c] for c in range(3)]
        chain = to_space(picture.encoding, "cube")
        constants = constants_for(picture.encoding)
        transform_or_raise(
            backend.adopt(picture), chain, constants, planes, backend, fill=_BACKGROUND
        )
    rgb: Array = to_host(pixels)[0]
    rgb *= 255
    image = Image.fromarray(as_shown(np.rint(rgb, out=rgb).astype(np.uint8), frame.orientation))
    scale = min(side / max(frame.size), 1)
    width, height = (max(round(length * scale), 1) for length in frame.size)
    return image.resize((width, height), Image.Resampling.HAMMING)


def middle_frame(source: SourceFile, options: FileOptions) -> Frame:
    """Decode the frame in the middle of the span that the options select."""
    sampling = Sampling(frames=1, start=options.sampling.start, end=options.sampling.end)
    with closing(open_media(source, options.overrides)) as reader:
        frame = next(reader.frames(sampling), None)
        if frame is None:
            raise no_frames_error(reader, sampling)
        return frame


def jpeg_of(image: Image.Image) -> bytes:
    """Encode an image as JPEG, with chroma at full resolution."""
    output = io.BytesIO()
    image.save(output, "JPEG", quality=80, subsampling=0)
    return output.getvalue()
