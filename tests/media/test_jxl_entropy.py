"""The entropy decoder, on the streams that start libjxl's lossless frames.

libjxl keeps to prefix codes for profiles, but other encoders need not. Its decision trees use the
rest of the format, and a stream under ANS ends in a fixed state that checks every step.
"""

import imagecodecs
import numpy as np
import pytest

from gpuvivid.media.stills import jxl_entropy, jxl_profile, jxl_timing
from gpuvivid.media.stills.jxl_bits import BitReader
from gpuvivid.media.stills.jxl_entropy import EntropyDecoder
from gpuvivid.media.stills.jxl_header import read_header
from tests.support.images import photo


def at_tree(effort, rows):
    """Return a reader that stands at the tree of a frame with one section."""
    pixels = np.ascontiguousarray(photo()[:rows])
    data = imagecodecs.jpegxl_encode(pixels, lossless=True, effort=effort, usecontainer=False)
    reader = BitReader(bytes(data))
    header = read_header(reader)
    reader.skip_to_byte()
    jxl_timing._read_frame_header(reader, header, header.size)
    assert not reader.flag()  # the sections are in order
    reader.skip_to_byte()
    reader.u32((0, 10), (1024, 14), (17408, 22), (4211712, 30))
    reader.skip_to_byte()
    assert reader.flag()  # the default quantization
    assert reader.flag()  # there is a tree
    return reader


def count_leaves(reader):
    decoder = EntropyDecoder(reader, contexts=6)
    leaves = 0
    unread = 1
    while unread:
        if decoder.read(1):  # the property that the node tests
            decoder.read(0)
            unread += 1
        else:
            predictor, *_ = (decoder.read(context) for context in (2, 3, 4, 5))
            assert predictor < 14
            leaves += 1
            unread -= 1
    decoder.finish()
    return leaves


@pytest.mark.parametrize("rows", [24, 96])
@pytest.mark.parametrize("effort", [2, 3, 5, 7, 8])
def test_a_tree_and_its_clusters_are_read_whole(effort, rows):
    reader = at_tree(effort, rows)
    clusters = EntropyDecoder(reader, contexts=count_leaves(reader))._clusters
    in_order_of_use = list(dict.fromkeys(clusters))
    assert in_order_of_use == list(range(max(clusters) + 1))  # as libjxl numbers them


def test_a_changed_bit_in_a_stream_is_noticed():
    reader = at_tree(7, 96)
    start = reader.position
    count_leaves(reader)
    data = bytearray(reader.data)
    data[reader.position // 8 - 20] ^= 1
    with pytest.raises((ValueError, AssertionError)):
        count_leaves(BitReader(bytes(data), start))


@pytest.mark.parametrize("seed", range(8))
def test_each_slot_of_each_symbol_is_given_out_once(seed):
    random = np.random.default_rng(seed)
    counts = random.multinomial(4096, random.dirichlet(np.full(1 + 4 * seed, 0.3))).tolist()
    table = jxl_entropy._AliasTable(dict(enumerate(counts)), alphabet_bits=5 + seed % 4)
    expected = [(symbol, slot) for symbol, count in enumerate(counts) for slot in range(count)]
    assert sorted(table.look_up(slot) for slot in range(4096)) == expected


@pytest.mark.parametrize(
    ("shape", "words"), [("0", ["00", "01", "10", "11"]), ("1", ["0", "10", "110", "111"])]
)
def test_clusters_move_to_the_front_under_a_listed_code(shape, words):
    """The code and the transform are those of RFC 7932, sections 3.4 and 7.3."""
    bits = "01" + "01" + "1111"  # moved to the front, under a prefix code of whole integers
    bits += "1" + "1000" + "1" + "10" + "11" + "00100111" + shape  # the symbols 0 to 3
    bits += "".join(words[rank] for rank in (0, 1, 0, 2, 2, 3, 3))
    reader = BitReader(int(bits[::-1], 2).to_bytes(8, "little"))
    assert jxl_entropy._read_clusters(reader, 7) == [0, 1, 1, 2, 0, 3, 1]


@pytest.mark.parametrize("width", [1, 2, 4])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_a_profiles_polynomial_continues_with_no_differences(degree, width):
    numbers = (7 + 3 * np.arange(9) ** degree).astype(f">u{width}").tobytes()
    profile = bytearray(numbers[: 5 * width])
    commands = jxl_profile._ByteReader(bytes([4 * degree + width - 1, 4 * width]))
    jxl_profile._append_extrapolated(profile, commands, jxl_profile._ByteReader(bytes(4 * width)))
    assert profile == numbers
