"""A loss's forward and backward pass, beside kornia and beside PyTorch's own operations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import gpuvivid as gv
from benchmarks.harness import Row, faster, median_times

if TYPE_CHECKING:
    from torch import Tensor

Loss = Callable[["Tensor"], "Tensor"]

SHAPE = (16, 3, 224, 224)
SPEED_TARGET = 3
ROUNDS = 7


def _measure_loss(batch: "Tensor", name: str, backend: str) -> "Tensor":
    """Return a measure's mean. The `numpy` back end runs its formula as PyTorch's operations."""
    return gv.measure(batch, name, channel_axis=1, backend=backend).mean()


def _kornia_chroma(batch: "Tensor") -> "Tensor":
    from kornia.color import rgb_to_lab

    _, a, b = rgb_to_lab(batch).unbind(1)
    return a.hypot(b).mean()


def _speed_row(name: str, batch: "Tensor", peer: str, theirs: Loss) -> Row:
    """Time a measure's forward and backward pass beside a peer's, which must agree with it."""
    import torch

    def gradient(loss: Loss) -> "Tensor":
        return torch.autograd.grad(loss(batch), batch)[0]

    ours = partial(_measure_loss, name=name, backend="native")
    expected = gradient(theirs)
    error = (gradient(ours) - expected).abs().sum() / expected.abs().sum()
    assert error < 0.01, "the peers must do the same job"
    times = median_times(partial(gradient, ours), partial(gradient, theirs), rounds=ROUNDS)
    work = f"`{name}`, forward and backward on {'×'.join(map(str, SHAPE))}"
    return faster(work, times[0], peer, times[1], SPEED_TARGET)


def _saved_megabytes(loss: Loss, batch: "Tensor") -> float:
    """Return the size of what autograd keeps for the backward pass, beside the batch itself."""
    import torch

    saved = []

    def keep(tensor: "Tensor") -> "Tensor":
        saved.append(tensor.untyped_storage())
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
        loss(batch)
    sizes = {storage.data_ptr(): storage.nbytes() for storage in saved}
    sizes.pop(batch.untyped_storage().data_ptr(), None)
    return sum(sizes.values()) / 1e6


def training() -> Iterator[Row]:
    import torch

    torch.manual_seed(0)
    batch = torch.rand(SHAPE, requires_grad=True)
    yield _speed_row("chroma", batch, "kornia", _kornia_chroma)
    for name in gv.MEASURES:
        unfused = partial(_measure_loss, name=name, backend="numpy")
        yield _speed_row(name, batch, "plain PyTorch", unfused)

    ours = _saved_megabytes(partial(_measure_loss, name="chroma", backend="native"), batch)
    theirs = _saved_megabytes(_kornia_chroma, batch)
    yield Row(
        work="Memory that `chroma` saves for backward, beside its input",
        ours=f"{ours:.0f} MB",
        peer=f"kornia, {theirs:.0f} MB",
        result="",
        target="none",
        met=ours < 0.001,
    )
