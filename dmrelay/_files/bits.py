"""A file of known bits. Where a value holds several bits, the most significant comes first."""

import string
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._files import limits
from dmrelay._files.bits_text import values_in
from dmrelay._files.faults import ContentError, naming
from dmrelay._files.matrices import SUFFIXES, choose_variable, read_matrices, split_variable
from dmrelay._files.text import decode, read_bytes
from dmrelay._units import Bits

_FEWEST_VALUES = 12  # so few numbers are a setting, and no message
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".hex", ".json", ".xlsx", ".xls", ".ods")


def read_bits(path: Path, symbol_bits: int = 2) -> Bits:
    """Read bits, symbol numbers or bytes: as text, as a binary file or from MATLAB or NumPy."""
    path, variable = split_variable(path)
    with naming(path):
        if path.suffix.lower() in SUFFIXES:
            matrices = read_matrices(path, limits.RECORDING_BYTES)  # it may hold the samples too
            values = choose_variable(matrices, variable, path, "the bits", _may_be_bits)
        else:
            content = read_bytes(path, limits.DOCUMENT_BYTES)
            values = np.frombuffer(content, np.uint8)
            if not _is_binary(content, path.suffix.lower()):
                values = values_in(decode(content, path), path)
        return bits_of(values, symbol_bits)


def bits_of(values: NDArray[Any], symbol_bits: int = 2) -> Bits:
    """The bits of 0s and 1s, of symbol numbers, or of bytes.

    >>> bits_of(np.array([2, 1, 3]))
    array([1, 0, 0, 1, 1, 1], dtype=uint8)
    """
    values = np.squeeze(values)
    if not _holds_bytes(values) or (values.ndim > 1 and 2 not in values.shape[:2]):
        raise ContentError(
            f"an array of {values.dtype}, shape {values.shape}, that is not bits. "
            "Give one row, or a column for I and one for Q, of 0 and 1 or of bytes."
        )
    in_order = values.T if values.ndim > 1 and values.shape[1] != 2 else values
    octets = in_order.astype(np.uint8).reshape(-1, 1)
    width = next(width for width in (1, symbol_bits, 8) if int(octets.max()) < 2**width)
    return np.unpackbits(octets << np.uint8(8 - width), axis=1, count=width).ravel()


def _holds_bytes(values: NDArray[Any]) -> bool:
    is_real = values.size > 0 and values.dtype.kind in "biuf"
    return is_real and bool(np.isin(values, range(256)).all())


def _may_be_bits(values: NDArray[Any]) -> bool:
    return values.size >= _FEWEST_VALUES and _holds_bytes(values)


def _is_binary(content: bytes, suffix: str) -> bool:
    """Whether the bytes are themselves the values. Where they could be text, the name decides."""
    if suffix == ".bin" or (content and not content.translate(None, b"\0\1\2\3")):
        return True
    if suffix in _TEXT_SUFFIXES or not content.translate(None, b"01 ,;\t\r\n"):
        return False
    if content.translate(None, string.printable.encode()):
        return True
    raise ContentError(
        "holds text, which may list the bits or be the message itself. Name a list .txt, "
        "and a message .bin."
    )
