"""PMTs and gr-zeromq's messages: round trips, limits, fuzzing, and GNU Radio's own bytes."""

import json
import random
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dmrelay._relay.stream import pmt, wire
from dmrelay._relay.stream.pmt import MalformedError
from dmrelay._relay.stream.wire import Block, Tag
from tests.relay.stream.support import gnuradio_prints

KINDS = {"u8": "u1", "s8": "i1", "u16": "u2", "s16": "i2", "u32": "u4", "s32": "i4"}
KINDS |= {"u64": "u8", "s64": "i8", "f32": "f4", "f64": "f8", "c32": "c8", "c64": "c16"}

# What makes a value in GNU Radio's module `pmt`, and the same value here.
WRITTEN = {
    "PMT_F": False,
    "intern('rx_time')": "rx_time",
    "intern('µs')": "µs",
    "from_long(-7)": -7,
    "from_long(2**31 - 1)": 2**31 - 1,
    "from_complex(0.1 - 2j)": 0.1 - 2j,
    "make_vector(2, make_vector(1, from_complex(1.5j)))": [[1.5j], [1.5j]],
}
ONLY_READ = {
    "PMT_NIL": None,
    "PMT_T": True,
    "from_long(2**31)": 2**31,
    "from_long(-2**63)": -(2**63),
    "from_uint64(2**64 - 1)": 2**64 - 1,
    "from_double(0.1)": 0.1,
    "cons(intern('a'), from_long(1))": ("a", 1),
    "list3(from_long(1), PMT_T, intern('c'))": (1, True, "c", None),
    "make_tuple(from_uint64(3), from_double(0.25))": [3, 0.25],
    "dict_add(dict_add(make_dict(), intern('b'), PMT_NIL), intern('a'), PMT_T)": (
        ("a", True),
        ("b", None),
        None,
    ),
    "cons(to_pmt({'n': 1}), init_u8vector(1, [9]))": ((("n", 1), None), b"\x09"),
} | {
    f"init_{name}vector(2, {values})": np.array(values, f">{kind}").tobytes()
    for name, kind in KINDS.items()
    for values in [[1 + 2j, 4 - 3j] if kind[0] == "c" else [1, 100]]
}

symbols = st.text(max_size=8)
atoms = st.one_of(st.integers(-(2**31), 2**31 - 1), st.complex_numbers(), symbols)
values = st.recursive(atoms, lambda inner: st.lists(inner, max_size=3), max_leaves=8)


def decode(data):
    reader = pmt.Reader(data)
    value = reader.pmt()
    assert not reader.rest
    return value


@pytest.fixture(scope="module")
def serialised(tmp_path_factory):
    """GNU Radio's own bytes for each value."""
    code = """
import json, sys
import pmt
for maker in json.loads(sys.argv[1]):
    print(pmt.serialize_str(eval(maker, vars(pmt))).hex())
"""
    makers = [*WRITTEN, *ONLY_READ]
    lines = gnuradio_prints(code, json.dumps(makers), folder=tmp_path_factory.mktemp("pmt"))
    return dict(zip(makers, map(bytes.fromhex, lines.split()), strict=True))


@given(values)
def test_a_value_survives_the_round_trip(value):
    data = pmt.encode(value)
    assert repr(decode(data)) == repr(value)
    with pytest.raises(MalformedError):
        decode(data[:-1])


@pytest.mark.needs("grcc")
def test_gnuradio_writes_the_same_bytes_and_all_of_its_types_are_read(serialised):
    for maker, value in WRITTEN.items():
        assert pmt.encode(value) == serialised[maker], maker
    for maker, value in (WRITTEN | ONLY_READ).items():
        assert repr(decode(serialised[maker])) == repr(value), maker


@pytest.mark.needs("grcc")
def test_a_tag_of_any_type_is_passed_on_byte_for_byte(serialised):
    message = tagged_message(serialised.values())
    assert wire.encode(*wire.decode(message, 2, pass_tags=True)) == message


def tagged_message(values):
    tags = [struct.pack("<Q", 8) + pmt.encode("key") + value * 2 for value in values]
    header = struct.pack("<HBQQ", 0x5FF0, 1, 7, len(tags))
    return header + b"".join(tags) + np.ones((3, 2), np.complex64).tobytes()


@pytest.mark.parametrize("link", [b"\x09", b"\x07"], ids=["dictionary", "list of pairs"])
def test_long_lists_and_dictionaries_do_not_count_as_nesting(link):
    entries = {str(number): number for number in range(5000)}
    pairs = [link + b"\x07" + pmt.encode(key) + pmt.encode(value) for key, value in entries.items()]
    assert decode(b"".join(pairs) + b"\x06") == (*entries.items(), None)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x08\0\0\0\x01" * 100_000, "nested more than 64"),
        (b"\x07" * 100_000, "nested more than 64"),
        (b"\x09\x07" * 100_000, "nested more than 64"),
        (b"\x08\xff\xff\xff\xff\x06", "early"),
        (b"\x0a\x0b\xff\xff\xff\xff\x01\0", "early"),
        (b"\x0a\x0c\0\0\0\0\x01\0", "not a type of uniform vector"),
        (b"\x09\x06", "early"),
        (b"\x0e", "not a PMT type"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[:2].hex(),
)
def test_bad_bytes_are_refused(data, cause):
    with pytest.raises(MalformedError, match=cause):
        decode(data)


def test_the_number_of_values_is_limited(monkeypatch):
    monkeypatch.setattr(pmt, "MAX_VALUES", 100)
    assert decode(pmt.encode([1] * 99)) == [1] * 99
    with pytest.raises(MalformedError, match="more than 100"):
        decode(pmt.encode([1] * 100))


def test_the_header_is_laid_out_as_in_gr_zeromq():
    message = wire.encode(Block(np.array([[1 + 2j]], np.complex64), (Tag(0, "k", 5),)), 9)
    header = struct.pack("<HBQQQ", 0x5FF0, 1, 9, 1, 9) + bytes.fromhex("0200016b 0300000005 01")
    assert message == header + struct.pack("<ff", 1, 2)


@given(st.data(), st.integers(1, 5), st.integers(1, 4), st.integers(0, 2**63))
def test_a_block_survives_the_round_trip(data, items, channels, offset):
    samples = data.draw(arrays(np.complex64, (items, channels)))
    tag = st.builds(Tag, st.integers(0, items - 1), symbols, symbols)
    tags = tuple(data.draw(st.lists(tag, max_size=3)))
    block, start = wire.decode(wire.encode(Block(samples, tags), offset), channels, pass_tags=True)
    assert (block.samples.tobytes(), block.samples.shape) == (samples.tobytes(), samples.shape)
    assert (block.tags, start) == (tags, offset)


@pytest.mark.needs("grcc")
def test_a_damaged_message_is_read_or_refused_and_nothing_else(serialised):
    draws, read = random.Random(0), 0
    for _ in range(5000):
        message = bytearray(tagged_message(draws.sample(list(serialised.values()), 2)))
        for _ in range(draws.randint(1, 3)):
            at = draws.randrange(len(message))
            new = draws.choices([*range(14), 0x80, 0xFF], k=draws.choice([0, 1, 1, 1, 4]))
            message[at : at + 1] = new
        with suppress(MalformedError):
            assert wire.decode(bytes(message), 2, pass_tags=True)[0].samples.shape[1] == 2
            read += 1
    assert 100 < read < 4900
