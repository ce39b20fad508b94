"""What a spectrum analyser beside an emulated board would have seen."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Logged:
    """One emission. A carrier is logged when it starts, moves or grows."""

    kind: Literal["calibration", "carrier", "buffer"]
    frequency_hz: float
    """Of the chip's TX LO."""
    gain_db: float


class EmissionLog(list[Logged]):
    def __init__(self) -> None:
        super().__init__()
        self._carriers: dict[str, Logged | None] = {}

    def watch(self, chip: str, carrier: Logged | None) -> None:
        """Note a chip's carrier as it is now. The first call only says what was there before."""
        before, self._carriers[chip] = self._carriers.get(chip, carrier), carrier
        if carrier and not (
            before
            and before.frequency_hz == carrier.frequency_hz
            and before.gain_db >= carrier.gain_db
        ):
            self.append(carrier)
