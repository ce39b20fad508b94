import numpy as np
import pytest
from scipy.io import savemat

from dmrelay._errors import InputError
from dmrelay._files.bits import read_bits

BITS = [0, 1, 1, 0, 1, 0, 0, 0]


@pytest.mark.parametrize(
    "content",
    [
        b"01101000",
        b"0110 1000\r\n\r\n",
        "0110\n1000\n".encode("utf-16"),
        "01101000".encode("utf-16-le"),
        "01101000".encode("utf-8-sig"),
        b"Payload 1, 10 dB\n01101000  # sent 11 times",
        b"bit\n0\n1\n1\n0\n1\n0\n0\n0\n",
        b"0;1;1;0;1;0;0;0",
        str(BITS).encode(),
        "\n".join(f"{bit:.18e}" for bit in BITS).encode(),
        bytes(BITS),
        b"Recorded 20240101 120000\ngain = 10\n01101000",
        b"bits = [0 1 1 0 1 0 0 0];  % sent",
        b"```\n0E+00,1E+00\n1E+00,0E+00\n1000\n```",
        b"01,10\n10,00",
        b",0,,1,1,\n,0,,1,0,\n,0,,0,,\n",
        b"0,00;1,00;1,00;0,00;1,00;0,00;0,00;0,00",
    ],
)
def test_bits_as_people_save_them(content, tmp_path):
    (tmp_path / "bits.txt").write_bytes(content)
    assert read_bits(tmp_path / "bits.txt").tolist() == BITS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no bits"),
        ("0110\n01O0", "line 2: 'O' is not a bit"),
        ("0120\n0110", "line 1: '2' is not a bit"),
        ("0110100101101001OO\n0110", "line 1: 'O' is not a bit"),
        ("1 -1 -1 1", "'-' is not a bit"),
        ("0110100101101e01\n0110", "line 1: 'e' is not a bit"),
        ("2e1af9\n69g5", "line 2: 'g' is not a bit or a hex digit"),
        ("I,Q\nNaN,0\n" + "0,1\n" * 20, "line 2: 'N' is not a bit"),
        ("I,Q\n#N/A,0\n" + "0,1\n" * 20, "line 2: '#' is not a bit"),
        ("#N/A,0,sync word\n" + "0,1,sync word\n" * 20, "line 1: '#' is not a bit"),
        ("I,Q\n0,1\n,1\n1,1\n0,0", "line 3, column 1 is empty"),
        ("I;Q\n0;1\n1;\n1;1\n0;0", "line 3, column 2 is empty"),
        ("0\t1\n1\t\n1\t1\n0\t0", "line 2, column 2 is empty"),
        ("0,1,start\n1,,\n1,1,\n0,0,\n1,0,", "line 2, column 2 is empty"),
        ('0,1,1,"",1,0', "line 1, column 4 is empty"),
        ("121 131 300", "not bits"),
        ("1.101E+279", "is not a bit"),
    ],
)
def test_anything_else_is_refused_with_its_line(content, message, tmp_path):
    (tmp_path / "bits.txt").write_text(content)
    with pytest.raises(InputError, match=message):
        read_bits(tmp_path / "bits.txt")


PAYLOAD = b"\x07\xe0" + np.random.default_rng(0).bytes(38)
PAYLOAD_BITS = [int(digit) for octet in PAYLOAD for digit in f"{octet:08b}"]
PAIRS = list(zip(PAYLOAD_BITS[::2], PAYLOAD_BITS[1::2], strict=True))
SYMBOLS = [2 * i + q for i, q in PAIRS]
REMARKS = {0: "sync word", 8: '"frame 1, resent"', 9: "bad", 30: "checked 10 times"}
LAYOUTS = {
    "hex.txt": PAYLOAD.hex(),
    "spaced.txt": "Payload\r\n" + PAYLOAD.hex(" ").upper(),
    "lines.hex": PAYLOAD.hex("\n"),
    "marked.txt": "0x" + PAYLOAD.hex(),
    "c.txt": "payload = {" + ", ".join(map(hex, PAYLOAD)) + "};",
    "escaped.txt": "".join(f"\\x{octet:02x}" for octet in PAYLOAD),
    "decimal.txt": str(list(PAYLOAD)),
    "symbols.txt": "\n".join(map(str, SYMBOLS)),
    "columns.csv": "I,Q\n" + "".join(f"{i},{q}\n" for i, q in PAIRS),
    "labels.csv": "b0;b1\n" + "".join(f"{i};{q}\n" for i, q in PAIRS),
    "pandas.csv": ",0,1\n" + "".join(f"{k},{i},{q}\n" for k, (i, q) in enumerate(PAIRS)),
    "counted.tsv": "n\tbit\n" + "".join(f"{k}\t{b}\n" for k, b in enumerate(PAYLOAD_BITS, 1)),
    "remarks.csv": "I,Q,remark\n"
    + "".join(f"{i},{q},{REMARKS.get(k, '')}\n" for k, (i, q) in enumerate(PAIRS)),
    "one remark.csv": "".join(f"{b};{'start' * (k == 0)}\n" for k, b in enumerate(PAYLOAD_BITS)),
    "text.dat": "".join(map(str, PAYLOAD_BITS)),
    "packed.bin": PAYLOAD,
    "packed": PAYLOAD,
    "symbols.bin": bytes(SYMBOLS),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_bytes_symbols_and_columns(name, tmp_path):
    content = LAYOUTS[name]
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    assert read_bits(tmp_path / name).tolist() == PAYLOAD_BITS


def test_a_blank_line_in_a_column_of_bits_is_named(tmp_path, caplog):
    (tmp_path / "bits.csv").write_text("bit\n0\n1\n1\n\n0\n1\n0\n0\n0\n\n")
    assert read_bits(tmp_path / "bits.csv").tolist() == BITS
    assert "skipped line 5" in caplog.text


def test_a_message_is_its_own_bytes_and_a_ramp_is_no_index(tmp_path):
    (tmp_path / "message.bin").write_text("Hello, world")
    (tmp_path / "ramp.txt").write_text("\n".join(map(str, range(256))))
    assert np.packbits(read_bits(tmp_path / "message.bin")).tobytes() == b"Hello, world"
    assert np.packbits(read_bits(tmp_path / "ramp.txt")).tolist() == list(range(256))


@pytest.mark.parametrize(
    "values",
    [np.bool(PAYLOAD_BITS), np.double(PAIRS), np.transpose(PAIRS), SYMBOLS, list(PAYLOAD)],
    ids=["bool", "columns", "rows", "symbols", "bytes"],
)
def test_arrays_of_numpy_and_matlab(values, tmp_path):
    np.save(tmp_path / "bits.npy", values)
    savemat(tmp_path / "all.mat", {"rx": np.full(500, 1j), "sps": 4, "data": values})
    assert read_bits(tmp_path / "bits.npy").tolist() == PAYLOAD_BITS
    assert read_bits(tmp_path / "all.mat").tolist() == PAYLOAD_BITS


def test_the_bits_received_are_not_taken_for_those_sent(tmp_path):
    savemat(tmp_path / "all.mat", {"rxBits": PAYLOAD_BITS[::-1], "txBits": PAYLOAD_BITS})
    with pytest.raises(InputError, match=r"all\.mat:NAME, with one of: rxBits, txBits"):
        read_bits(tmp_path / "all.mat")
    assert read_bits(tmp_path / "all.mat:txBits").tolist() == PAYLOAD_BITS
