import pytest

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
        ("1.101E+279", "is not a bit"),
    ],
)
def test_anything_else_is_refused_with_its_line(content, message, tmp_path):
    (tmp_path / "bits.txt").write_text(content)
    with pytest.raises(InputError, match=message):
        read_bits(tmp_path / "bits.txt")
