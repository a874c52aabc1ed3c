"""Files that only hold media or stand in for it, long metadata, and reads that fail."""

import errno
import io
import itertools
import tarfile
import zipfile
from functools import partial

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms, PngImagePlugin

import gpuvivid as gv
from gpuvivid.engine.choice import get_backend
from gpuvivid.files.file_options import FileOptions
from gpuvivid.files.score_file import score_source
from gpuvivid.media.sampling import Sampling
from gpuvivid.media.source import SourceFile, UnknownFormatError
from gpuvivid.media.stills.sequence import FileSequence
from tests.support.videos import frame_of, ramp, write_video

NOISE = np.random.default_rng(0).integers(0, 256, (24, 96, 128, 3), np.uint8)
IMAGES = [Image.fromarray(pixels) for pixels in NOISE[:6]]


def saved(images, kind, **options):
    file = io.BytesIO()
    if len(images) > 1:
        options |= {"save_all": True, "append_images": images[1:]}
    images[0].save(file, kind, **options)
    return file.getvalue()


JPEGS = [saved([image], "jpeg") for image in IMAGES]


class Failing(SourceFile):
    """Fails at its read of this number, and for `lasting` reads in all."""

    def __init__(self, data, failing=-1, lasting=1):
        self.data, self.size, self.failing, self.reads = data, len(data), failing, 0
        self.lasting = lasting
        self.error = OSError(errno.EIO, "the network is down")

    def read_at(self, position, size):
        self.reads += 1
        if self.failing <= self.reads < self.failing + self.lasting:
            raise self.error
        return self.data[position : position + size]


def score(source, options=FileOptions()):  # noqa: B008
    return score_source(source, options, get_backend("native"))


def tarred(members, form=tarfile.PAX_FORMAT):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=form) as archive:
        for number, data in enumerate(members):
            info = tarfile.TarInfo(f"{number}.bin")
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for number, data in enumerate(members):
            archive.writestr(f"{number}.bin", data)
    return file.getvalue()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (saved(IMAGES, "pdf"), "a PDF"),
        (tarred(JPEGS), "a tar"),
        (tarred(JPEGS, tarfile.GNU_FORMAT), "a tar"),
        (zipped(JPEGS), "a zip"),
        (b"".join(b"a record of some kind" + jpeg for jpeg in JPEGS), "not an image or a video"),
        (b"a header" + b"".join(JPEGS), "not an image or a video"),
    ],
)
def test_a_file_that_holds_jpegs_is_no_video(data, words):
    with pytest.raises(UnknownFormatError, match=words):
        score(Failing(data))


@pytest.mark.parametrize("pack", [tarred, zipped])
@pytest.mark.parametrize("name", ["a.ts", "a.h264"])
def test_an_archive_of_streams_is_no_video(tmp_path, pack, name):
    with pytest.raises(UnknownFormatError, match="archive"):
        score(Failing(pack([write_video(tmp_path / name, ramp(50)).read_bytes()])))


@pytest.mark.parametrize(
    ("lead", "between"),
    [
        (b"", b""),
        (JPEGS[0][999:], b""),
        (bytes(64), b""),
        (b"", b"--frame\r\nContent-Type: image/jpeg\r\n\r\n"),
    ],
)
def test_motion_jpeg_is_read_however_its_recording_starts(lead, between):
    assert score(Failing(lead + b"".join(between + jpeg for jpeg in JPEGS))).frames == len(JPEGS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            b"version https://git-lfs.github.com/spec/v1\noid sha256:7a\nsize 4\n",
            "Git LFS.*lfs pull",
        ),
        (b"/annex/objects/SHA256E-s4--7a.mp4\n", "git annex get"),
        (b"../.git/annex/objects/Xk/SHA256E-s4--7a.mp4", "git annex get"),
    ],
)
def test_a_pointer_says_how_to_fetch_its_file(text, words):
    with pytest.raises(gv.MediaError, match=words) as caught:
        score(Failing(text))
    assert not isinstance(caught.value, UnknownFormatError)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("kind", ["png", "webp"])
def test_long_metadata_changes_no_score(kind, count):
    text = PngImagePlugin.PngInfo()
    text.add_text("workflow", "a" * 3_000_000, zip=True)
    text.add_itxt("XML:com.adobe.xmp", "é" * 3_000_000, zip=True)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    long = {"pnginfo": text, "xmp": b"a" * 3_000_000, "icc_profile": profile + bytes(3_000_000)}
    found = gv.score_file(saved(IMAGES[:count], kind, lossless=True, **long))
    expected = gv.score_file(saved(IMAGES[:count], kind, lossless=True, icc_profile=profile))
    assert (found.status, found.frames, found.overall) == ("ok", count, expected.overall)


def test_a_deep_animation_is_read_past_a_long_chunk():
    data = bytes(imagecodecs.apng_encode(NOISE[:3].astype("u2") * 257))
    chunk = io.BytesIO()
    PngImagePlugin.putchunk(chunk, b"tEXt", b"workflow\0" + b"a" * 9_000_000)
    assert gv.score_file(data[:33] + chunk.getvalue() + data[33:]).overall == (
        gv.score_file(data).overall
    )


@pytest.mark.parametrize("sampling", [Sampling(), Sampling(frames=2)], ids=["all", "two"])
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.avi", "a.h264", "gif", "mjpeg"])
def test_any_read_that_fails_raises_its_own_error(tmp_path, capfd, name, sampling):
    data = {"gif": saved(IMAGES, "gif"), "mjpeg": b"".join(JPEGS)}.get(name)
    data = data or write_video(tmp_path / name, list(map(frame_of, NOISE))).read_bytes()
    options = FileOptions(sampling=sampling)
    sound = Failing(data)
    assert score(sound, options).status == "ok"
    for number, lasting in itertools.product(range(1, sound.reads + 1), (1, 1000)):
        with pytest.raises(OSError, match="network") as caught:
            score(source := Failing(data, number, lasting), options)
        assert caught.value is source.error
    assert "Traceback" not in capfd.readouterr().err


def test_a_sequence_raises_a_failed_read_and_takes_a_span_in_frames():
    frames = [partial(Failing, jpeg) for jpeg in JPEGS]
    result = score(FileSequence("a", frames), FileOptions().for_segment(2, 5, in_frames=True))
    expected = [gv.score_file(jpeg).overall for jpeg in JPEGS[2:5]]
    assert list(result["vividness"].per_frame) == expected
    with pytest.raises(OSError, match="network"):
        score(FileSequence("a", [*frames, partial(Failing, JPEGS[0], 1)]))
