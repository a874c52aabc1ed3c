"""Pictures, and containers of them that the real tools write."""

import io
import os
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image

from gpuvivid.media.source import StreamFile


@cache
def _cache_folder():
    return tempfile.TemporaryDirectory()


def offline_datasets():
    """Import `datasets` so that it reaches no network and no cache of the user's."""
    os.environ.update(
        HF_HUB_OFFLINE="1",
        HF_DATASETS_OFFLINE="1",
        HF_HUB_DISABLE_TELEMETRY="1",
        HF_UPDATE_DOWNLOAD_COUNTS="0",
        HF_HOME=_cache_folder().name,
        HF_DATASETS_CACHE=_cache_folder().name,
    )
    import datasets

    datasets.disable_progress_bars()
    return datasets


def picture(seed, form="PNG", side=16):
    """Noise that is more vivid for a higher seed, up to 10."""
    pixels = np.random.default_rng(seed).integers(0, 20, (side, side, 3), np.uint8)
    pixels[..., 0] += 20 * (seed % 11)
    data = io.BytesIO()
    Image.fromarray(pixels).save(data, form)
    return data.getvalue()


def put(files):
    for name, data in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(data)


def shell(command):
    subprocess.run(command, shell=True, check=True, capture_output=True)


def tar_of(files):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return data.getvalue()


class CountedFile(StreamFile):
    """Counts the bytes that are read, and can fail from a given read on."""

    def __init__(self, data, failing_read=None):
        super().__init__(io.BytesIO(data))
        self.fetched = 0
        self.reads = 0
        self.failing_read = failing_read
        self.outage = OSError(5, "the request failed")

    def read_at(self, position, size):
        self.reads += 1
        if self.failing_read and self.reads >= self.failing_read:
            raise self.outage
        data = super().read_at(position, size)
        self.fetched += len(data)
        return data
