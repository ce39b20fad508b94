"""What `send` is asked to do."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from dmrelay._files.schema import Table, validate
from dmrelay._phy.modulation import ModulationName
from dmrelay._results.settings import SweepSettings
from dmrelay._scenario.scenario import Scenario

_SECTOR_ANGLES = 9
_SIMULATED_BITS, _RADIO_BITS = 1_000_000, 200_000


class SendSettings(Table):
    """The options of `send`, as `docs/send.md` lists them.

    >>> dmrelay.SendSettings(colluding=True).leakage
    1e-06
    """

    scheme: str = "worst-case"
    leakage: float = Field(1e-6, ge=1e-30, le=0.1, description="Give the bound to keep, as 1e-6.")
    colluding: bool = False
    hashed: bool = True
    guesses: bool = True
    modulation: ModulationName | None = None
    margin_db: float = Field(0.0, ge=0, le=60, description="Give the receiver's reserve in dB.")
    bits: int | None = Field(
        None, ge=10_000, le=10**15, description="Give the bits to measure each node with."
    )
    seed: int = Field(0, ge=0, lt=2**128)
    adapt: bool = False
    bench: Path | None = None
    calibration: Literal["auto", "off"] | Path = Field("auto", union_mode="left_to_right")
    bench_noise: bool = False

    def _for_nodes(self, scenario: Scenario) -> SweepSettings:
        """A sweep of the receiver's angle alone, for the sake of its nodes."""
        shared = {"scheme", "seed", "adapt", "bench", "calibration", "bench_noise"}
        options = self.model_dump(include=shared) | {
            "angles_deg": [scenario.receiver.angle_deg],
            "bits": self.bits or (_RADIO_BITS if self.bench else _SIMULATED_BITS),
            "sector_angles": _SECTOR_ANGLES,
        }
        return validate(SweepSettings, options, "options")
