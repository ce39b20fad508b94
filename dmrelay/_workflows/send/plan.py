"""From two SINRs to a modulation, a code, its random bits and the frames that carry them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dmrelay._phy.coding.leakage import RenyiInformation
from dmrelay._phy.coding.multilevel import MultilevelCode
from dmrelay._phy.coding.wiretap import BlockRequirements
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.modulation import Modulation
from dmrelay._workflows.send.blocks import OVERHEAD_BYTES

FAILURE = 1e-4
"""The forecast chance that the decoder loses any of the file's blocks."""
_FEWEST_SLOTS = 8  # enough pilots to find the gain for 64-QAM


@dataclass(frozen=True)
class Plan:
    """Each of `blocks` equal blocks carries `piece_bytes` of the file in `frames` frames."""

    code: MultilevelCode
    leak: RenyiInformation
    blocks: int
    piece_bytes: int
    frames: int
    layout: FrameFormat

    @property
    def message_bits(self) -> int:
        return 8 * (self.piece_bytes + OVERHEAD_BYTES)

    @property
    def random_bits(self) -> int:
        return self.code.data_bits - self.message_bits

    @property
    def payload_symbols(self) -> int:
        return self.blocks * self.frames * self.layout.payload_symbols

    @property
    def leakage(self) -> float:
        """The blocks' bounds add up."""
        return self.blocks * self.leak.bound(self.code.symbols, self.random_bits)


@dataclass(frozen=True)
class CodeRequirements:
    """What a plan must meet. Of the file, only its padded size is used."""

    padded_bytes: int
    receiver_sinr: float
    eavesdropper_sinr: float
    leakage: float
    layout: FrameFormat
    shorter_frames: bool
    """Whether the bench also carries frames with fewer slots than `layout`."""

    def best_plan(self, modulations: Sequence[Modulation]) -> Plan | None:
        """The plan with the fewest symbols, or None if no code has room for a secret."""
        plans = filter(None, map(self._plan, modulations))
        return min(plans, key=lambda plan: plan.payload_symbols, default=None)

    def _plan(self, modulation: Modulation) -> Plan | None:
        leak = RenyiInformation.of_symbol(modulation, self.eavesdropper_sinr)
        blocks = 1
        while True:  # more blocks share the same risks, which leaves each a little less room
            block = BlockRequirements(
                modulation, self.receiver_sinr, FAILURE / blocks, leak, self.leakage / blocks
            )
            capacity_bytes = block.max_message_bits // 8 - OVERHEAD_BYTES
            if capacity_bytes <= 0:
                return None
            if blocks * capacity_bytes >= self.padded_bytes:
                break
            blocks = math.ceil(self.padded_bytes / capacity_bytes)
        piece_bytes = math.ceil(self.padded_bytes / blocks)
        message_bits = 8 * (piece_bytes + OVERHEAD_BYTES)
        frames, layout = self._frames(block.fewest_symbols(message_bits))
        code = block.most_robust_code(message_bits, frames * layout.payload_symbols)
        layout = replace(layout, bits_per_symbol=modulation.bits_per_symbol)
        return Plan(code, leak, blocks, piece_bytes, frames, layout)

    def _frames(self, symbols: int) -> tuple[int, FrameFormat]:
        layout = self.layout
        frames = math.ceil(symbols / layout.payload_symbols)
        if not self.shorter_frames:
            return frames, layout
        slots = math.ceil(symbols * layout.slots / (frames * layout.payload_symbols))
        return frames, replace(layout, slots=min(max(slots, _FEWEST_SLOTS), layout.slots))
