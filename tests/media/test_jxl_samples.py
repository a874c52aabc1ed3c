"""JPEG XL files that libjxl wrote with its rarer options read as they were written."""

import io

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import gpuvivid as gv
from gpuvivid.color.primaries import stated_primaries
from gpuvivid.color.transfer import LINEAR, gamma
from gpuvivid.media.stills import jxl as jxl_reader
from gpuvivid.media.stills import jxl_timing
from gpuvivid.media.stills.formats import read_still
from gpuvivid.media.stills.jxl_bits import BitReader, unpack_signed
from gpuvivid.media.stills.jxl_header import read_header
from tests.support import jxl_samples as samples
from tests.support.images import noise
from tests.support.jxl import jxl

SECONDS = [milliseconds / 1000 for milliseconds in samples.MILLISECONDS]


def names(kind):
    found = sorted(path.stem for path in samples.FOLDER.glob(f"{kind}_*.jxl"))
    assert found
    return found


def load(name):
    return (samples.FOLDER / f"{name}.jxl").read_bytes()


def bits_of(data):
    return "".join(f"{byte:08b}"[::-1] for byte in data)


def packed(bits):
    return int(bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little")


def split_header(data):
    """Return the image header's bits, and the bytes of the frames."""
    reader = BitReader(data)
    read_header(reader)
    return bits_of(data)[: reader.position], data[(reader.position + 7) // 8 :]


@pytest.mark.parametrize("name", names("animation"))
def test_each_frame_has_its_duration(name):
    assert [seconds for _, seconds in jxl_reader.frames(load(name))] == pytest.approx(SECONDS)


@pytest.mark.parametrize("name", ["blended", "cropped", "patches", "grey_with_depth"])
def test_an_animation_too_large_to_decode_whole_gives_the_same_frames(name, monkeypatch):
    data = load(f"animation_{name}")
    whole = [still.pixels for still, _ in jxl_reader.frames(data)]
    monkeypatch.setattr(jxl_reader, "_MAX_BYTES_DECODED_AT_ONCE", 0)
    np.testing.assert_array_equal([still.pixels for still, _ in jxl_reader.frames(data)], whole)


@pytest.mark.parametrize("name", names("still"))
def test_colour_and_alpha_are_found_among_the_channels(name):
    expected = list(samples.COLOR[:1] if "grey" in name else samples.COLOR)
    if "alpha" in name:
        expected.append(samples.ALPHA)
    pixels = read_still("jxl", load(name)).pixels
    full = 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    assert pixels.shape == (16, 24, len(expected))
    tolerance = 0.01 if "lossy" in name else 1 / 255
    assert pixels.mean(axis=(0, 1)) / full == pytest.approx(expected, abs=tolerance)


def test_colour_tags_are_read():
    assert read_still("jxl", load("still_linear")).tags.transfer is LINEAR
    assert read_still("jxl", load("still_gamma")).tags.transfer == gamma(1.8)
    primaries = read_still("jxl", load("still_custom_primaries")).tags.primaries
    assert primaries == stated_primaries(samples.PRIMARIES + samples.WHITE)


@pytest.mark.parametrize("name", samples.PROFILES)
def test_a_large_profile_comes_back_byte_for_byte(name):
    assert read_still("jxl", load(f"profile_{name}")).profile == samples.PROFILES[name]


@pytest.mark.parametrize(
    ("width", "height", "size_field"),
    [
        (300, 3, "0" + "00" + "010000" + "000" + "10" + f"{300 - 65:08b}"[::-1]),
        (16, 8, "1" + "01" + "00000" + "111"),
    ],
    ids=["two sections", "in eighths"],
)
def test_a_preview_is_not_a_frame(width, height, size_field):
    pictures = [noise(16, 16, 3, seed=seed) for seed in range(2)]
    header, body = split_header(jxl(pictures, lossless=True, ticks=[40, 70]))
    _, preview = split_header(jxl([noise(height, width, 3)], lossless=True, ticks=[5]))
    flag = 16 + 34 + 6  # after the signature, the size and the first fields
    data = packed(header[:flag] + "1" + size_field + header[flag + 1 :]) + preview + body
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(data), pictures)
    stills, seconds = zip(*jxl_reader.frames(data))
    np.testing.assert_array_equal([still.pixels for still in stills], pictures)
    assert seconds == pytest.approx([0.04, 0.07])


@pytest.mark.parametrize(("mask", "count"), [("100", 15), ("010", 55), ("001", 210), ("111", 280)])
def test_custom_upsampling_weights_are_skipped(mask, count):
    pictures = [noise(16, 16, 3, seed=seed) for seed in range(2)]
    header, body = split_header(jxl(pictures, lossless=True, ticks=[40, 70]))
    data = packed(header[:-1] + "0" + mask + count * bits_of(np.float16(0.25).tobytes())) + body
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(data), pictures)
    assert [seconds for _, seconds in jxl_reader.frames(data)] == pytest.approx([0.04, 0.07])


def unread_bits(data):
    """Return how many bits are left after the last frame."""
    reader = BitReader(jxl_reader._extract_codestream(data))
    header = read_header(reader)
    reader.skip_to_byte()
    list(jxl_timing.frame_durations(reader, header))
    return 8 * len(reader.data) - reader.position


@pytest.mark.parametrize("name", names("animation") + names("still"))
def test_the_last_frame_ends_with_the_file(name):
    assert unread_bits(load(name)) == 0


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
def test_a_recompressed_jpeg_ends_with_its_frame(subsampling):
    output = io.BytesIO()
    Image.fromarray(noise(8, 300, 3)).save(output, "jpeg", subsampling=subsampling)
    assert unread_bits(bytes(imagecodecs.jpegxl_encode_jpeg(output.getvalue()))) == 0


@pytest.mark.parametrize("lossless", [False, True])
def test_custom_filters_are_skipped(lossless):
    def floats(count):
        return count * bits_of(np.float16(0.5).tobytes())

    data = jxl([noise(16, 16, 3)], lossless=lossless)
    header, frame = split_header(data)
    reader = BitReader(frame)
    image = read_header(BitReader(data))
    jxl_timing._read_frame_header(reader, image, image.size)
    sections = frame[(reader.position + 1 + 7) // 8 :]
    # A whole, last frame with no name: its type, coding and flags, then its scales and passes.
    fields = "0" + "00" + "1" + "00" + "0" + "00" + "10" if lossless else "0000" + "00" + "00110010"
    fields += "00" + "0" + "00" + "1" + "00"
    fields += "0" + "11" + floats(6) + "10"
    if lossless:
        fields += "1" + floats(5) + "1" + floats(3) + floats(1)
    else:
        fields += "1" + floats(8) + "1" + floats(5) + "1" + floats(4)
    data = packed(header) + packed(fields + "00" + "00" + "0") + sections
    assert imagecodecs.jpegxl_decode(data).shape == (16, 16, 3)
    assert unread_bits(data) == 0


def test_a_custom_xyb_matrix_is_skipped():
    header, frame = split_header(jxl([noise(16, 16, 3)]))
    data = packed(header[:-1] + "00" + 16 * bits_of(np.float16(0.5).tobytes()) + "000") + frame
    assert imagecodecs.jpegxl_decode(data).shape == (16, 16, 3)
    assert unread_bits(data) == 0


def test_a_profile_past_the_limit_is_refused_from_its_size():
    header, _ = split_header(jxl([noise(8, 8, 3)], profile=samples.PROFILES["one_table"]))
    size = "11" + 12 * "0" + "1" + 8 * "0" + "1" + f"{5:08b}"[::-1] + "0"  # 5 MiB
    with pytest.raises(gv.MediaError, match=r"5,242,880 bytes.*4 MiB"):
        read_still("jxl", packed(header + size))


def test_cmyk_is_refused_by_name():
    with pytest.raises(gv.MediaError, match="CMYK"):
        read_still("jxl", load("cmyk"))


@given(st.integers(-(2**31), 2**31))
def test_signed_numbers_alternate(number):
    assert unpack_signed(2 * number if number >= 0 else -2 * number - 1) == number


@pytest.mark.parametrize("name", ["permuted", "blended", "named"])
def test_a_cut_animation_never_gives_a_wrong_duration(name):
    data = load(f"animation_{name}")
    for end in range(20, len(data), len(data) // 12):
        seconds = []
        with pytest.raises(ValueError, match=r"ends early|codestream|box"):
            seconds.extend(duration for _, duration in jxl_reader.frames(data[:end]))
        assert seconds == pytest.approx(SECONDS[: len(seconds)])
