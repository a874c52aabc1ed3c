"""Results in the kind and on the device of the user's input."""

from typing import Any

import numpy as np

from gpuvivid.arrays.buffers import as_tensor, library_of
from gpuvivid.arrays.interpretation import Input, moved_axis
from gpuvivid.arrays.planes import Planes
from gpuvivid.engine.picture import Buffer, Picture, beside, to_host


def like_input(result: Buffer, given: Input) -> Any:
    """`result` on the input's device, and a tensor if the input was one."""
    result = beside(result, given.picture.arrays[0])
    source = given.image.y if isinstance(given.image, Planes) else given.image
    return as_tensor(result) if library_of(source) == "torch" else result


def in_given_axes(array: Any, given: Input) -> Any:
    """(images, rows, columns, channels) with the input's leading axes and place for channels."""
    array = array.reshape(*given.leading, *array.shape[1:])
    if given.axis is None:
        return array[..., 0] if array.shape[-1] == 1 else array
    return moved_axis(array, -1, given.axis)


def as_given(edited: Picture, given: Input, stays_grey: bool = True) -> Any:
    """The edited picture in the form that the input has."""
    image, library = given.image, library_of(given.image)

    def returned(array: Buffer, original: Any) -> Any:
        result = like_input(array, given)
        return result.to(original.dtype) if library_of(original) == "torch" else result

    if isinstance(image, Planes):
        planes = [(n, plane) for n, plane in zip(Planes._fields, image[:4]) if plane is not None]
        pairs = zip(edited.arrays, planes)
        return image._replace(**{n: returned(a.reshape(np.shape(p)), p) for a, (n, p) in pairs})
    if library == "av":
        from gpuvivid.media.video.frame_planes import frame_like

        return frame_like(edited, image)
    array = edited.arrays[0]
    if library == "PIL.Image":
        from gpuvivid.media.stills.pillow import pillow_like

        return pillow_like(to_host(array[0]), image)
    if stays_grey and given.picture.arrays[0].shape[3] == 1:
        array = array[..., 1:2]
    result = returned(in_given_axes(array, given), image)
    return type(image)(np.ascontiguousarray(result)) if library == "cv2" else result
