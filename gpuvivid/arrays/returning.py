"""Results in the kind and on the device of the user's input."""

from typing import Any

import numpy as np

from gpuvivid.arrays.buffers import as_tensor, library_of
from gpuvivid.arrays.interpretation import Input, moved_axis
from gpuvivid.arrays.planes import Planes, named_planes
from gpuvivid.engine.picture import Buffer, Picture, beside, to_host


def like_input(result: Buffer, given: Input) -> Any:
    """Return `result` on the input's device, as a tensor if the input was one."""
    result = beside(result, given.picture.arrays[0])
    source = given.image.y if isinstance(given.image, Planes) else given.image
    return as_tensor(result) if library_of(source) == "torch" else result


def in_given_axes(array: Buffer, given: Input) -> Buffer:
    """Give an (images, rows, columns, channels) array the input's batch shape and channel axis."""
    array = array.reshape(*given.batch_shape, *array.shape[1:])
    if given.channel_axis is None:
        return array[..., 0] if array.shape[-1] == 1 else array
    return moved_axis(array, -1, given.channel_axis)


def as_given(edited: Picture, given: Input, stays_grey: bool = True) -> object:
    """Return the edited picture as the same kind of image as the input.

    A grey array gets one channel back if the edit `stays_grey`, and otherwise three.
    """
    image = given.image
    library = library_of(image)

    def like_original(array: Buffer, original: Any) -> object:
        result = like_input(array, given)
        return result.to(original.dtype) if library_of(original) == "torch" else result

    if isinstance(image, Planes):
        planes: dict[str, Any] = {}
        for array, (name, plane) in zip(edited.arrays, named_planes(image).items()):
            planes[name] = like_original(array.reshape(np.shape(plane)), plane)
        return image._replace(**planes)
    if library == "av":
        from gpuvivid.media.video.frame_planes import frame_like

        return frame_like(edited, image)
    array = edited.arrays[0]
    if library == "PIL.Image":
        from gpuvivid.media.stills.pillow import edited_pillow_image

        return edited_pillow_image(to_host(array[0]), image)
    if stays_grey and given.picture.arrays[0].shape[3] == 1:
        array = array[..., 1:2]
    result = like_original(in_given_axes(array, given), image)
    return type(image)(np.ascontiguousarray(result)) if library == "cv2" else result
