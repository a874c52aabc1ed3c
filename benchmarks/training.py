"""A loss's forward and backward pass."""

from collections.abc import Iterator

import gpuvivid as gv
from benchmarks.harness import Row, faster, median_times


def training() -> Iterator[Row]:
    import torch

    torch.manual_seed(0)
    batch = torch.rand(64, 3, 224, 224, requires_grad=True)

    def plain():
        r, g, b = batch.unbind(1)
        return (r * r + g * g + b * b - r * g - r * b - g * b).clamp_min(1e-12).sqrt().mean()

    def ours():
        return gv.measure(batch, channel_axis=1).mean()

    def saved_megabytes(loss):
        tensors = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda t: tensors.append(t) or t, lambda t: t
        ):
            loss()
        own = {t.untyped_storage().data_ptr(): t.untyped_storage().nbytes() for t in tensors}
        return (sum(own.values()) - batch.nbytes) / 1e6

    assert abs(plain() - ours()) < 1e-5, "the peers must do the same job"
    times = median_times(*(lambda f=f: torch.autograd.grad(f(), batch) for f in (ours, plain)))
    yield faster("Forward and backward on 64×3×224×224", times[0], "plain PyTorch", times[1], 4)
    kept, theirs = saved_megabytes(ours), saved_megabytes(plain)
    yield Row(
        "Memory that it saves beside its input",
        f"{kept:.0f} MB",
        f"plain PyTorch, {theirs:.0f} MB",
        "",
        "under a quarter",
        kept < theirs / 4,
    )
