"""Each node's copy of the file, decoded block by block and kept out of sight until it is done."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dmrelay._files.atomic import writing
from dmrelay._phy.coding.wiretap import WiretapCode
from dmrelay._units import Samples
from dmrelay._workflows.send import blocks

RECEIVED_FILE, DAMAGED_FILE = "receiver.bin", "receiver-damaged.bin"
_DEVIATIONS = 5  # one symbol's power deviates by less than its mean


class Copy:
    """The receiver and the listeners all run this. They differ in their samples alone.

    `sinr` is the receiver's, which suits whoever can decode at all.
    """

    def __init__(self, draft: BinaryIO, code: WiretapCode, sinr: float, size_bytes: int) -> None:
        self._draft, self._code, self._sinr, self._size_bytes = draft, code, sinr, size_bytes
        self._blocks = 0
        self.damaged_blocks = 0

    def add(self, heard: Samples) -> bytes:
        """Decode the next block, and return its piece of the file.

        If the checksum fails, each bit is read from its own symbol, which errs less than a lost
        decoder does, and the file's size is granted.
        """
        index, message = self._blocks, self._code.decode(self._levelled(heard), self._sinr)
        if blocks.is_whole(message, index):
            piece = blocks.unpack(message, index)
        else:
            self.damaged_blocks += 1
            sinr = 1 / self._code.correction.modulation.noise_power(heard)
            piece = blocks.unpack(self._code.demap(heard, sinr), index, self._size_bytes)
        self._blocks += 1
        with writing(Path(self._draft.name)):
            self._draft.write(piece)
        return piece

    def keep_as(self, path: Path) -> None:
        with writing(path):
            self._draft.flush()
            os.fsync(self._draft.fileno())
            self._draft.close()
            Path(self._draft.name).replace(path)

    def _levelled(self, heard: Samples) -> Samples:
        """An amplifier that compresses has another gain for the payload than for the pilots."""
        excess = float(np.mean(np.abs(heard) ** 2, dtype=float)) / (1 + 1 / self._sinr)
        beyond_chance = excess > 0 and abs(excess - 1) > _DEVIATIONS / len(heard) ** 0.5
        return heard / np.float32(excess**0.5) if beyond_chance else heard


@contextmanager
def draft_in(folder: Path, number: int) -> Iterator[BinaryIO]:
    """A file that is removed at the end, unless it was given a name."""
    path = folder / f".copy-{number}.draft"
    try:
        with writing(path):
            draft = path.open("wb")
        with draft:
            yield draft
    finally:
        path.unlink(missing_ok=True)


def wrong_bits(copy: bytes, original: bytes) -> int:
    differences = np.frombuffer(copy, np.uint8) ^ np.frombuffer(original, np.uint8)
    return int(np.bitwise_count(differences).sum())
