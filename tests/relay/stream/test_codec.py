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
from dmrelay._relay.stream.pmt import MalformedError, Pairs
from dmrelay._relay.stream.wire import Block, Tag
from tests.relay.stream.support import gnuradio_prints

KINDS = {"u8": "u1", "s8": "i1", "u16": "u2", "s16": "i2", "u32": "u4", "s32": "i4"}
KINDS |= {"u64": "u8", "s64": "i8", "f32": "f4", "f64": "f8", "c32": "c8", "c64": "c16"}

# What makes a value in GNU Radio's module `pmt`, and the same value here.
TWINS = {
    "PMT_NIL": None,
    "PMT_T": True,
    "PMT_F": False,
    "intern('rx_time')": "rx_time",
    "intern('µs')": "µs",
    "from_long(-7)": -7,
    "from_long(2**31 - 1)": 2**31 - 1,
    "from_long(2**31)": 2**31,
    "from_long(-2**63)": -(2**63),
    "from_uint64(2**64 - 1)": np.uint64(2**64 - 1),
    "from_double(0.1)": 0.1,
    "from_complex(0.1 - 2j)": 0.1 - 2j,
    "cons(intern('a'), from_long(1))": Pairs(("a",), 1),
    "list3(from_long(1), PMT_T, intern('c'))": Pairs((1, True, "c")),
    "make_vector(2, from_double(1.5))": [1.5, 1.5],
    "make_tuple(from_uint64(3), from_double(0.25))": (np.uint64(3), 0.25),
    "dict_add(dict_add(make_dict(), intern('b'), PMT_NIL), intern('a'), PMT_T)": {
        "a": True,
        "b": None,
    },
    "cons(to_pmt({'n': 1}), init_u8vector(1, [9]))": Pairs(({"n": 1},), np.array([9], "u1")),
} | {
    f"init_{name}vector(2, {values})": np.array(values, kind)
    for name, kind in KINDS.items()
    for values in [[1 + 2j, 4 - 3j] if kind[0] == "c" else [1, 100]]
}

symbols = st.text(max_size=8)
atoms = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**63 - 1),
    st.integers(0, 2**64 - 1).map(np.uint64),
    st.floats(),
    st.complex_numbers(),
    symbols,
    arrays(st.sampled_from(list(KINDS.values())), st.integers(0, 4)),
)
values = st.recursive(
    atoms,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.lists(inner, max_size=3).map(tuple),
        st.dictionaries(symbols, inner, min_size=1, max_size=3),
        st.builds(Pairs, st.lists(inner, min_size=1, max_size=3).map(tuple), atoms),
    ),
    max_leaves=8,
)


@given(values)
def test_a_value_survives_the_round_trip(value):
    data = pmt.encode(value)
    assert repr(pmt.decode(data)) == repr(value)
    with pytest.raises(MalformedError):
        pmt.decode(data[:-1])
    with pytest.raises(MalformedError):
        pmt.decode(data + b"\x06")


@pytest.mark.needs("grcc")
def test_gnuradio_writes_and_reads_the_same_bytes(tmp_path):
    code = """
import json, sys
import pmt
for maker, ours in json.loads(sys.argv[1]).items():
    value, echo = eval(maker, vars(pmt)), pmt.deserialize_str(bytes.fromhex(ours))
    print(pmt.serialize_str(value).hex(), pmt.serialize_str(echo).hex())
"""
    ours = {maker: pmt.encode(value).hex() for maker, value in TWINS.items()}
    lines = gnuradio_prints(code, json.dumps(ours), folder=tmp_path).splitlines()
    for (maker, value), line in zip(TWINS.items(), lines, strict=True):
        assert line.split() == [ours[maker]] * 2, maker
        assert repr(pmt.decode(bytes.fromhex(line.split()[0]))) == repr(value)


def test_a_dictionary_with_keys_that_python_would_merge_loses_nothing():
    entry = b"\x09\x07"
    data = entry + pmt.encode(1) + b"\x00" + entry + pmt.encode(True) + b"\x01\x06"
    assert pmt.decode(data) == Pairs((Pairs((1,), True), Pairs((True,), False)))


def test_long_lists_and_dictionaries_do_not_count_as_nesting():
    for value in (Pairs(tuple(range(5000))), dict.fromkeys(range(5000))):
        assert pmt.decode(pmt.encode(value)) == value


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x08\0\0\0\x01" * 100_000, "nested more than 64"),
        (b"\x07" * 100_000, "nested more than 64"),
        (b"\x09\x07" * 100_000, "nested more than 64"),
        (b"\x08\xff\xff\xff\xff\x06", "early"),
        (b"\x0a\x0b\xff\xff\xff\xff\x01\0", "early"),
        (b"\x0a\x0c\0\0\0\0\x01\0", "not a type of uniform vector"),
        (b"\x09\x06", "not a pair"),
        (b"\x09\x07\x06\x06\x00", "does not end in nil"),
        (b"\x0e", "not a PMT type"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[:2].hex(),
)
def test_bad_bytes_are_refused(data, cause):
    with pytest.raises(MalformedError, match=cause):
        pmt.decode(data)


def test_the_number_of_values_is_limited(monkeypatch):
    monkeypatch.setattr(pmt, "MAX_VALUES", 100)
    assert pmt.decode(pmt.encode([None] * 99)) == [None] * 99
    with pytest.raises(MalformedError, match="more than 100"):
        pmt.decode(pmt.encode([None] * 100))


@pytest.mark.parametrize("value", [2**63, "x" * 1025, np.zeros((2, 2)), b"bytes"], ids=type)
def test_what_gnuradio_cannot_read_is_not_written(value):
    with pytest.raises(ValueError, match="cannot read"):
        pmt.encode(value)


def test_the_header_is_laid_out_as_in_gr_zeromq():
    message = wire.encode(Block(np.array([[1 + 2j]], np.complex64), (Tag(0, "k", 5),)), 9)
    header = struct.pack("<HBQQQ", 0x5FF0, 1, 9, 1, 9) + bytes.fromhex("0200016b 0300000005 01")
    assert message == header + struct.pack("<ff", 1, 2)


@given(st.data(), st.integers(1, 5), st.integers(1, 4), st.integers(0, 2**63))
def test_a_block_survives_the_round_trip(data, items, channels, offset):
    samples = data.draw(arrays(np.complex64, (items, channels)))
    tag = st.builds(Tag, st.integers(0, items - 1), symbols, atoms, atoms)
    tags = tuple(data.draw(st.lists(tag, max_size=3)))
    block, start = wire.decode(wire.encode(Block(samples, tags), offset), channels, pass_tags=True)
    assert (block.samples.tobytes(), block.samples.shape) == (samples.tobytes(), samples.shape)
    assert (repr(block.tags), start) == (repr(tags), offset)


def test_a_damaged_message_is_read_or_refused_and_nothing_else():
    draws, read = random.Random(0), 0
    tags = tuple(Tag(1, "key", value) for value in TWINS.values())
    for _ in range(5000):
        block = Block(np.ones((3, 2), np.complex64), tuple(draws.sample(tags, 3)))
        message = bytearray(wire.encode(block, 7))
        for _ in range(draws.randint(1, 3)):
            at = draws.randrange(len(message))
            new = draws.choices([*range(14), 0x80, 0xFF], k=draws.choice([0, 1, 1, 1, 4]))
            message[at : at + 1] = new
        with suppress(MalformedError):
            assert wire.decode(bytes(message), 2, pass_tags=True)[0].samples.shape[1] == 2
            read += 1
    assert 100 < read < 4900
