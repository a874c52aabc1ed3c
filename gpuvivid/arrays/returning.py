"""Results in the kind and on the device of the user's input."""

import sys
from typing import Any

from gpuvivid.arrays.buffers import is_pillow, library_of
from gpuvivid.arrays.planes import Planes
from gpuvivid.engine.picture import Buffer, Picture, beside


def like_input(result: Buffer, image: Any, picture: Picture) -> Any:
    """`result` on the input's device, and a tensor if the input was one."""
    result = beside(result, picture.arrays[0])
    source = image.y if isinstance(image, Planes) else image
    return sys.modules["torch"].from_dlpack(result) if library_of(source) == "torch" else result


def as_given(edited: Picture, image: Any, picture: Picture, channel_axis: int = -1) -> Any:
    """The edited picture in the form that `image` has."""
    if isinstance(image, Planes):
        given = {name: plane for name, plane in zip(Planes._fields, image[:4]) if plane is not None}
        arrays = (a.reshape(plane.shape) for a, plane in zip(edited.arrays, given.values()))
        return image._replace(**{n: like_input(a, image, picture) for n, a in zip(given, arrays)})
    array = edited.arrays[0][0]
    if is_pillow(image):
        from gpuvivid.media.stills.pillow import pillow_like

        return pillow_like(like_input(array, image, picture), image)
    axes = [0, 1]
    axes.insert(channel_axis % 3, 2)
    return like_input(array.transpose(axes), image, picture)
