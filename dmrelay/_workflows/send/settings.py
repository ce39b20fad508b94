"""What `send` is asked to do."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from dmrelay._design.coverage import Coverage
from dmrelay._files.schema import Table, validate
from dmrelay._phy.modulation import ModulationName
from dmrelay._results.settings import SweepSettings

_SIMULATED_BITS = 1_000_000
_RADIO_BITS = 200_000


class SendSettings(Table):
    """The options of `send`.

    Attributes:
        scheme: How to design the weights, as in `solve`.
        leakage: The largest `leakage_bound` that the code may have.
        colluding: Whether the bound covers listed eavesdroppers that combine their samples.
        unprotected: Whether to send even where no leakage bound holds, as on a turntable or in a
            room with unknown echoes. `leakage_bound` is then 1.
        hashed: If false, the file is sent without the hash and is not secret. This shows what
            leaks without it.
        guesses: Whether a probe listens at each eavesdropper and tries to decode the file.
        modulation: "qpsk", "16qam" or "64qam". By default, the one that needs the fewest symbols.
        margin_db: The code is made for a receiver that is this much weaker than measured.
        eavesdropper_margin_db: The code is made for an eavesdropper that is this much stronger
            than measured.
        bits: How many bits are measured at each angle. More bits narrow the intervals, and so
            raise the rate. The default is 1,000,000 in simulation and 200,000 on radios.
        seed: Seeds the measurement and the simulated array. Nothing of the transfer is seeded.
        adapt: Whether to sound the array first, and design for it as it stands.
        bench: A bench file. Without one, the array is simulated.
        calibration: "auto" calibrates the bench, "off" does not, and a path names a saved one.
        bench_noise: If true, no noise is added at the probe to reach the scenario's.

    >>> dmrelay.SendSettings(colluding=True).leakage
    1e-06
    """

    scheme: str = "worst-case"
    leakage: float = Field(1e-6, ge=1e-30, le=0.1, description="Give the bound to keep, as 1e-6.")
    colluding: bool = False
    unprotected: bool = False
    hashed: bool = True
    guesses: bool = True
    modulation: ModulationName | None = None
    margin_db: float = Field(0.0, ge=0, le=60, description="Give the receiver's reserve in dB.")
    eavesdropper_margin_db: float = Field(
        1.0, ge=0, le=60, description="Give the reserve on the eavesdropper's SINR in dB."
    )
    bits: int | None = Field(
        None, ge=10_000, le=10**15, description="Give the bits to measure each node with."
    )
    seed: int = Field(0, ge=0, lt=2**128)
    adapt: bool = False
    bench: Path | None = None
    calibration: Literal["auto", "off"] | Path = Field("auto", union_mode="left_to_right")
    bench_noise: bool = False


def needs_bound(settings: SendSettings) -> bool:
    """Whether the file may go out only under a leakage bound."""
    return settings.hashed and not settings.unprotected


def for_nodes(settings: SendSettings, coverage: Coverage) -> SweepSettings:
    """The shortest sweep, for the sake of its nodes. Fixed probes bring their own angles."""
    shared = {"scheme", "seed", "adapt", "bench", "calibration", "bench_noise"}
    options = settings.model_dump(include=shared)
    if coverage.method != "probes and model":
        options["angles_deg"] = [coverage.scenario.receiver.angle_deg]
    options["bits"] = settings.bits or (_RADIO_BITS if settings.bench else _SIMULATED_BITS)
    return validate(SweepSettings, options, "options")
