import subprocess
import sys

import numpy as np
import pytest
import torch
from torchmetrics import MetricCollection
from torchmetrics.image import PeakSignalNoiseRatio

import gpuvivid as gv
from gpuvivid.torch import Vividness
from tests.support.images import chen, noise

IMAGES = noise(5, 8, 8, 3, dtype=np.float32)
BATCH = torch.tensor(IMAGES).permute(0, 3, 1, 2)


def test_a_collection_keeps_measures_apart_that_start_alike():
    metrics = MetricCollection(
        {"v": Vividness(), "c": Vividness("chroma"), "p": PeakSignalNoiseRatio(1.0)}
    )
    for batch in (torch.zeros(1, 3, 8, 8), BATCH[:2], BATCH[2:]):
        metrics.update(batch, 1 - batch)
    found = metrics.compute()
    assert found["v"] == pytest.approx(chen(IMAGES).mean() * 5 / 6)
    assert found["c"] == pytest.approx(gv.measure(IMAGES, "chroma").sum() / 6)


def test_a_call_gives_the_batch_s_value_with_its_gradient():
    metric = Vividness(value_range=(-1, 1))
    x = (2 * BATCH - 1).requires_grad_()
    metric(x[:1])
    metric(x[1:]).backward()
    assert x.grad[1:].any() and not x.grad[0].any()
    assert metric.compute() == pytest.approx(chen(IMAGES).mean())


_RANK = """
import sys, torch
from gpuvivid.torch import Vividness
rank, folder = int(sys.argv[1]), sys.argv[2]
torch.distributed.init_process_group("gloo", f"file://{folder}/meeting", rank=rank, world_size=2)
metric = Vividness()
metric.update(torch.load(f"{folder}/batch").split([1, 4])[rank])
print(metric.compute().item())
torch.distributed.destroy_process_group()
"""


def test_two_processes_pool_their_images(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    torch.save(BATCH, tmp_path / "batch")
    ranks = [
        subprocess.Popen([sys.executable, "-c", _RANK, rank, tmp_path], stdout=subprocess.PIPE)
        for rank in "01"
    ]
    found = [float(rank.communicate(timeout=200)[0]) for rank in ranks]
    assert found == pytest.approx([chen(IMAGES).mean()] * 2)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_a_model_cast_to_half_precision_keeps_its_metric_exact(dtype):
    metric = Vividness("chroma")
    torch.nn.ModuleDict({"metric": metric}).to(dtype)
    reds = torch.tensor([1.0, 0, 0]).reshape(1, 3, 1, 1).expand(4, 3, 1, 1)
    for _ in range(200):
        metric.update(reds)
    metric.update(reds[:0])
    assert metric.compute().item() == pytest.approx(104.55, abs=0.05)  # CIELAB's, for sRGB red
