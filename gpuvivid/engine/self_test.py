"""A known answer that a back end must give before it is trusted."""

import numpy as np

from gpuvivid.color.encoding import Encoding
from gpuvivid.engine.backend import Backend
from gpuvivid.engine.picture import Picture, packed_layout
from gpuvivid.engine.program import Request, program_for
from gpuvivid.errors import BackendError

# By Chen's equation 3: a grey is 0, a primary 1, (51, 0, 0) is 0.2 and (255, 102, 102) is 0.6.
_COLORS = [(128, 128, 128), (0, 0, 255), (51, 0, 0), (255, 102, 102)]
_SLOTS = [0, 1000, 200, 600]
_MEAN = 0.45
_REPEATS = 99


def self_test(backend: Backend) -> None:
    """Score four known colours, and raise a BackendError unless the result is right."""
    image = np.tile(np.array(_COLORS, np.uint8), (1, 1, _REPEATS, 1))
    picture = Picture((image,), packed_layout(3), Encoding())
    try:
        totals = backend.score(picture, program_for(Request(), picture.encoding))()
    except Exception as error:
        message = f"the {backend.name} back end failed its self-test: {error}"
        if "gpu-architecture" in str(error) or "NO_BINARY_FOR_GPU" in str(error):
            message += ". CUDA 13 cannot compile for V100 or older: install the extra cuda12"
        raise BackendError(message) from error
    mean = totals.sums[0, 1] / (len(_COLORS) * _REPEATS)
    expected = _REPEATS * np.bincount(_SLOTS, minlength=Request().bins + 2)
    if not (np.array_equal(totals.slots[0], expected) and abs(mean - _MEAN) < 1e-6):
        raise BackendError(
            f"the {backend.name} back end failed its self-test: it gave a wrong histogram or "
            f"mean ({mean:.6f} for {_MEAN})"
        )
