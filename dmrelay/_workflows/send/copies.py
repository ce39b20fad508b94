"""Each node's copy of the file, decoded block by block."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from dmrelay._files.atomic import write_atomically, writing
from dmrelay._phy.coding.wiretap import WiretapCode
from dmrelay._results.delivery import DAMAGED_FILE, RECEIVED_FILE, Attempt
from dmrelay._results.node import NodePoint
from dmrelay._units import Samples, to_db
from dmrelay._workflows.send import blocks

_DEVIATIONS = 5  # one symbol's power deviates by less than its mean
_HOPELESS_SINR_RATIO = 10.0  # below the capacity limit: far more than a wrong gain could feign


class Copies:
    """The receiver, which is node 0, and the eavesdroppers decode alike, each from its own samples.

    All take the receiver's SINR for theirs, which suits anyone who can decode at all.
    """

    def __init__(
        self, nodes: Sequence[NodePoint], drafts: Sequence[IO[bytes]], code: WiretapCode
    ) -> None:
        self.damaged_blocks = 0
        """How many blocks failed their checksum at the receiver."""
        self._nodes = nodes
        self._drafts = drafts
        self._code = code
        self._sinr = nodes[0].sinr_estimate().value

    def add(self, heard: Samples, index: int, size_bytes: int) -> None:
        """Decode the block at `index`, from one row of `heard` for each node.

        Where decoding fails, plain demapping makes fewer errors. The file's size is then granted.
        """
        for node, symbols in enumerate(heard):
            piece = None
            if node == 0 or self._may_decode(symbols):
                piece = self._decoded(symbols, index)
            if piece is None:
                piece = blocks.unpack(self._code.demap(symbols), index, size_bytes)
                if node == 0:
                    self.damaged_blocks += 1
            self._drafts[node].write(piece)

    def save(self, folder: Path, content: bytes) -> list[Attempt]:
        """Write every copy, and count its errors against the file's `content`."""
        names = [f"eavesdropper-{number}.bin" for number in range(len(self._nodes))]
        names[0] = DAMAGED_FILE if self.damaged_blocks else RECEIVED_FILE
        attempts = []
        for node, draft, name in zip(self._nodes, self._drafts, names, strict=True):
            draft.seek(0)
            copy = draft.read()
            write_atomically(folder / name, copy, private=True)
            differences = np.frombuffer(copy, np.uint8) ^ np.frombuffer(content, np.uint8)
            errors = int(np.bitwise_count(differences).sum())
            estimate = node.own_sinr_estimate() if node.roles and node.own else node.sinr_estimate()
            attempts.append(
                Attempt(
                    name=node.name,
                    angle_deg=node.angle_deg,
                    distance_m=node.distance_m,
                    sinr_db=to_db(estimate.value),
                    file=name,
                    errors=errors,
                    ber=errors / (8 * len(content)) if content else None,
                )
            )
        return attempts

    def _decoded(self, symbols: Samples, index: int) -> bytes | None:
        """The block's piece of the file, or None if it fails its checksum."""
        # An amplifier that compresses has another gain for the payload than for the pilots.
        excess = float(np.mean(np.abs(symbols) ** 2, dtype=float)) / (1 + 1 / self._sinr)
        if excess > 0 and abs(excess - 1) > _DEVIATIONS / len(symbols) ** 0.5:
            symbols = symbols / excess**0.5
        message = self._code.decode(symbols, self._sinr)
        return blocks.unpack(message, index) if blocks.is_whole(message, index) else None

    def _may_decode(self, symbols: Samples) -> bool:
        """No decoder succeeds at a rate far above the channel's capacity, so none is tried."""
        code = self._code.correction
        generous_sinr = _HOPELESS_SINR_RATIO / code.modulation.noise_power(symbols)
        capacity_bits = code.symbols * float(code.modulation.information(generous_sinr))
        return capacity_bits > 0.99 * code.data_bits  # a rate of 1 reaches the capacity's ceiling


@contextmanager
def unnamed_drafts(folder: Path, count: int) -> Iterator[list[IO[bytes]]]:
    """Files with no name, so that even a killed process leaves no part of the secret behind."""
    with writing(folder), ExitStack() as files:
        yield [files.enter_context(tempfile.TemporaryFile(dir=folder)) for _ in range(count)]
