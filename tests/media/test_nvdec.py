"""NVDEC, as far as it goes with the real PyAV and a stand-in for NVIDIA's driver."""

import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import av
import cupy
import numpy as np
import pytest

import gpuvivid as gv
from gpuvivid.media.video.reader import VideoReader
from tests.conftest import needs_emulator
from tests.cuda_emulator import log
from tests.support.images import EXAMPLES, ROOT, noise

pytestmark = needs_emulator
_DRIVER = """
#include <stdio.h>
#define NOTE(...) (printf(__VA_ARGS__), fflush(stdout), 0)
int cuDevicePrimaryCtxGetState(int device, unsigned* flags, int* active) {
  return *flags = 0, *active = 1, 0;
}
int cuCtxGetCurrent(void** context) { return *context = (void*)8, NOTE("current\\n"); }
int cuGetExportTable() { return 801; }  /* NVRTC asks any driver that it finds */
int cuGetProcAddress_v2() { return 801; }
int cuDriverGetVersion() { return 801; }
int cuCtxCreate_v2() { return NOTE("another context\\n"); }
int cuvidGetDecoderCaps(int* caps) { return NOTE("codec %d\\n", caps[0]); }
"""
_RUN = """
from tests import cuda_emulator
cuda_emulator.install()
import sys, gpuvivid as gv
print("score", gv.score_file(sys.argv[1], nvdec=True, backend="auto").overall)
"""


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    """Its primary context is active, as after CuPy has started. It can decode nothing."""
    folder = tmp_path_factory.mktemp("driver")
    libraries = Path(av.__file__).parents[1].glob("av.libs/libav[cu]*")
    names = {
        n.decode()
        for path in libraries
        for n in re.findall(rb"\0(cu(?:vid)?[A-Z]\w+)(?=\0)", path.read_bytes())
    }
    if not names:
        pytest.skip("this PyAV has no NVDEC")
    rest = "".join(
        f"int {name}() {{ return 0; }}\n" for name in names if f" {name}(" not in _DRIVER
    )
    for name in ("libcuda.so.1", "libnvcuvid.so.1"):
        command = ["gcc", "-shared", "-fPIC", "-x", "c", "-", "-o", folder / name]
        subprocess.run(command, input=_DRIVER + rest, text=True, check=True)
    return folder


@pytest.mark.parametrize(
    ("codec", "number"), [("libx264", 4), ("libx265", 8), ("libvpx-vp9", 10), ("libsvtav1", 11)]
)
def test_it_opens_once_in_cupy_s_context_and_asks_for_the_codec(driver, tmp_path, codec, number):
    """The numbers are those of cudaVideoCodec in NVIDIA's cuviddec.h."""
    path = tmp_path / "clip.mp4"
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, 25, width=128, height=128)
        for _ in range(3):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(noise(128, 128, 3))))
        container.mux(stream.encode())
    environment = {**os.environ, "LD_LIBRARY_PATH": str(driver)}
    done = subprocess.run(
        [sys.executable, "-c", _RUN, path],
        cwd=ROOT,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    *calls, score = done.stdout.splitlines()
    # FFmpeg may ask about the codec again for each frame.
    assert (calls[0], set(calls[1:])) == ("current", {f"codec {number}"}), done.stderr
    assert "decoding in software" in done.stderr and "header" not in done.stderr
    assert float(score.split()[1]) == pytest.approx(gv.score_file(path).overall)


def test_nvdec_falls_back_to_software():
    expected = gv.score_file(EXAMPLES / "flight.mp4")
    for backend in ("cuda", "native"):
        with pytest.warns(gv.GpuvividWarning, match="decoding in software"):
            result = gv.score_file(EXAMPLES / "flight.mp4", nvdec=True, backend=backend)
        assert (result.status, result.overall) == ("ok", pytest.approx(expected.overall))


@pytest.mark.parametrize(("name", "layout"), [("flight.mp4", "nv12"), ("flight_hdr.mp4", "p010le")])
def test_nvdec_planes_stay_on_the_device(monkeypatch, name, layout):
    """Frames shaped as PyAV gives NVDEC's: pitched planes on the device, behind DLPack."""

    def pitched(plane):
        host = np.from_dlpack(plane)
        with cupy.cuda.Stream.null:  # where FFmpeg works
            memory = cupy.asarray(np.pad(host, [(0, 0), (0, 64), (0, 0)][: host.ndim]))
        return SimpleNamespace(__dlpack__=lambda: memory[:, : host.shape[1]].__dlpack__(stream=-1))

    def on_device(reader, decoded, length):
        frame = decoded.frame.reformat(format=layout)
        tags = {
            n: getattr(decoded.frame, n)
            for n in (
                "width",
                "height",
                "colorspace",
                "color_range",
                "color_trc",
                "color_primaries",
            )
        }
        fake = SimpleNamespace(
            format=SimpleNamespace(name="cuda"),
            sw_format=frame.format,
            planes=[*map(pitched, frame.planes)],
            side_data={},
            **tags,
        )
        described = describe(reader, decoded._replace(frame=fake), length)
        assert not described.picture.on_host
        return described

    expected, describe = gv.score_file(EXAMPLES / name, frames=2), VideoReader.describe
    monkeypatch.setattr(VideoReader, "describe", on_device)
    log.clear()
    with cupy.cuda.Stream(non_blocking=True):
        found = gv.score_file(EXAMPLES / name, frames=2, backend="cuda")
    assert found.overall == pytest.approx(expected.overall, abs=1e-5)
    assert not any(hasattr(event, "is_whole_device") for event in log)
