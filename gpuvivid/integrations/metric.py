"""A measure as a torchmetrics Metric."""

import zlib
from typing import Any

from gpuvivid.arrays import measuring
from gpuvivid.arrays.interpretation import Clip, ValueRange
from gpuvivid.color.viewing import Viewing
from gpuvivid.errors import optional
from gpuvivid.measures.table import select_measures

torch = optional("torch", "gpuvivid.torch", "torch")
torchmetrics = optional("torchmetrics", "gpuvivid.torch", "torch")


class Vividness(torchmetrics.Metric):  # type: ignore[name-defined, misc]
    """The mean of a measure over every image seen, in every process.

    Parameters
    ----------
    measure
        Any measure's name.
    channel_axis, value_range, clip, viewing
        As in `gpuvivid.measure`, but channels come before the rows unless told otherwise.
    **options
        Those of `torchmetrics.Metric`.

    Examples
    --------
    >>> Vividness()(torch.tensor([1.0, 0, 0]).reshape(1, 3, 1, 1)).item()
    1.0
    """

    is_differentiable = True
    higher_is_better = None
    full_state_update = False

    def __init__(
        self,
        measure: str = "vividness",
        *,
        channel_axis: int = -3,
        value_range: ValueRange = None,
        clip: Clip = False,
        viewing: Viewing | None = None,
        **options: object,
    ) -> None:
        super().__init__(**options)
        if len(names := select_measures(measure)) > 1:
            raise ValueError("a metric has one measure; put several in a MetricCollection")
        self.measure = names[0]
        self._keywords: dict[str, Any] = {
            "channel_axis": channel_axis,
            "value_range": value_range,
            "clip": clip,
            "viewing": viewing,
        }
        # A MetricCollection merges metrics whose states start alike, as all do on a black batch.
        # Naming the state after the settings keeps different metrics apart.
        self._total_name = f"total_{zlib.crc32(repr((self.measure, self._keywords)).encode())}"
        # Apple's GPUs have no float64, so a state of that type could not move to one.
        self._total_dtype = torch.float32 if torch.backends.mps.is_available() else torch.float64
        total = torch.zeros((), dtype=self._total_dtype)
        self.add_state(self._total_name, total, dist_reduce_fx="sum")
        self.add_state("images", torch.tensor(0), dist_reduce_fx="sum")

    def update(self, preds: object, target: object = None) -> None:
        """Add a batch of images, which may be empty.

        `target` is ignored. It lets the metric stand beside those that compare two images.
        """
        # Casting the model that holds this metric to half precision casts its states too.
        total = getattr(self, self._total_name).to(self._total_dtype)
        if isinstance(preds, torch.Tensor) and not preds.numel():
            setattr(self, self._total_name, total)
            return
        means = measuring.measure(preds, self.measure, **self._keywords)
        setattr(self, self._total_name, total + means.sum(dtype=total.dtype))
        self.images += means.numel()

    def compute(self) -> Any:
        """Return the mean over every image added so far."""
        return (getattr(self, self._total_name) / self.images).float()
