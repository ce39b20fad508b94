"""Each node's copy of the file, decoded block by block."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from dmrelay._files.atomic import write_atomically, writing
from dmrelay._phy.coding.wiretap import WiretapCode
from dmrelay._units import Samples
from dmrelay._workflows.send import blocks

RECEIVED_FILE, DAMAGED_FILE = "receiver.bin", "receiver-damaged.bin"
_DEVIATIONS = 5  # one symbol's power deviates by less than its mean
_HOPELESS_SINR_RATIO = 10.0  # below the capacity limit: far more than a wrong gain could feign
_NODES_AT_ONCE = 4  # which bounds the memory


class Copies:
    """The receiver, which is node 0, and the eavesdroppers decode alike, each from its own samples.

    `sinr` is the receiver's, which suits anyone who can decode at all.
    """

    def __init__(
        self, drafts: Sequence[IO[bytes]], code: WiretapCode, sinr: float, size_bytes: int
    ) -> None:
        self._drafts, self._code, self._sinr, self._size_bytes = drafts, code, sinr, size_bytes
        self._block = 0
        self.damaged_blocks = 0
        """How many blocks failed their checksum at the receiver."""

    def add(self, heard: Samples) -> list[bytes]:
        """Decode the next block, one row of `heard` for each node, and return each node's piece."""
        pieces: list[bytes] = []
        for first in range(0, len(heard), _NODES_AT_ONCE):
            pieces += self._pieces(heard, range(len(heard))[first : first + _NODES_AT_ONCE])
        self._block += 1
        for draft, piece in zip(self._drafts, pieces, strict=True):
            draft.write(piece)
        return pieces

    def save(self, folder: Path) -> list[str]:
        """Write every copy, and return their names."""
        names = [DAMAGED_FILE if self.damaged_blocks else RECEIVED_FILE]
        names += [f"eavesdropper-{number}.bin" for number in range(1, len(self._drafts))]
        for draft, name in zip(self._drafts, names, strict=True):
            draft.seek(0)
            write_atomically(folder / name, draft.read(), private=True)
        return names

    def _pieces(self, heard: Samples, nodes: Sequence[int]) -> list[bytes]:
        """Where decoding fails, plain demapping makes fewer errors. The file's size is granted."""
        pieces = {}
        if hopeful := [node for node in nodes if node == 0 or self._may_decode(heard[node])]:
            levelled = np.array([self._levelled(heard[node]) for node in hopeful])
            for node, message in zip(hopeful, self._code.decode(levelled, self._sinr), strict=True):
                if blocks.is_whole(message, self._block):
                    pieces[node] = blocks.unpack(message, self._block)
        if failed := [node for node in nodes if node not in pieces]:
            self.damaged_blocks += 0 in failed
            for node, message in zip(failed, self._code.demap(heard[failed]), strict=True):
                pieces[node] = blocks.unpack(message, self._block, self._size_bytes)
        return [pieces[node] for node in nodes]

    def _may_decode(self, heard: Samples) -> bool:
        """No decoder succeeds at a rate far above the channel's capacity, so none is tried."""
        code = self._code.correction
        generous_sinr = _HOPELESS_SINR_RATIO / code.modulation.noise_power(heard)
        capacity_bits = code.symbols * float(code.modulation.information(generous_sinr))
        return capacity_bits > 0.99 * code.data_bits  # a rate of 1 reaches the capacity's ceiling

    def _levelled(self, heard: Samples) -> Samples:
        """An amplifier that compresses has another gain for the payload than for the pilots."""
        excess = float(np.mean(np.abs(heard) ** 2, dtype=float)) / (1 + 1 / self._sinr)
        beyond_chance = excess > 0 and abs(excess - 1) > _DEVIATIONS / len(heard) ** 0.5
        return heard / np.float32(excess**0.5) if beyond_chance else heard


@contextmanager
def unnamed_drafts(folder: Path, count: int) -> Iterator[list[IO[bytes]]]:
    """Files with no name, so that even a killed process leaves no part of the secret behind."""
    with writing(folder), ExitStack() as files:
        yield [files.enter_context(tempfile.TemporaryFile(dir=folder)) for _ in range(count)]


def wrong_bits(copy: bytes, original: bytes) -> int:
    differences = np.frombuffer(copy, np.uint8) ^ np.frombuffer(original, np.uint8)
    return int(np.bitwise_count(differences).sum())
