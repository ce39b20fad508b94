"""What a run keeps about a bench of radios, and whether the bench held still."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import JsonValue

from dmrelay._bench.drivers.interface import CLIPPING_LIMIT
from dmrelay._bench.hardware.link_budget import LinkBudget
from dmrelay._bench.hardware.procedure import pointing_allowance_deg
from dmrelay._bench.hardware.rig import Rig
from dmrelay._bench.hardware.sounding import DEAD_DB, Sounding, Spread
from dmrelay._bench.interface import Origin
from dmrelay._units import to_db

_STEADY_LEVEL_DB = 0.5


@dataclass(frozen=True)
class Drift(Spread):
    """How far the elements parted between two soundings, and how their common level changed."""

    level_db: float

    @classmethod
    def between(cls, start: Sounding, end: Sounding) -> Self:
        alive = start.below_strongest_db > DEAD_DB
        moved, later = end.errors / start.errors, (end.slopes_samples - start.slopes_samples).real
        spread = Spread.of(moved[alive], later[alive])
        return cls(**vars(spread), level_db=2 * to_db(end.level / start.level))

    def findings(self, rig: Rig) -> list[str]:
        """Each is a reason to distrust the run."""
        findings = []
        if not self.small(pointing_allowance_deg(rig)):
            findings.append(
                f"The elements drifted apart by {self} between the start and the end, so the "
                "calibration did not hold. Let the radios warm up, and fix the cables in place."
            )
        if abs(self.level_db) > _STEADY_LEVEL_DB:
            findings.append(
                f"The level at {rig.angle_deg:g} degrees drifted by {self.level_db:+.1f} dB "
                "between the start and the end. Let the radios warm up, and check the connectors."
            )
        if (share := rig.relay.clipped_samples / rig.relay.sent_samples) > CLIPPING_LIMIT:
            findings.append(
                f"{share:.2%} of the relay's samples were clipped, which fills the nulls. "
                "Raise backoff_db."
            )
        return findings


def probe_findings(rig: Rig, budget: LinkBudget, soundings: Sequence[Sounding]) -> list[str]:
    """The fixed probes whose level has moved. One that grew faint would pass for a null."""
    findings = []
    for sounding in soundings:
        level = budget.levels[rig.hop.role_at(sounding.angle_deg)]
        if abs(change_db := 2 * to_db(sounding.level / level)) > rig.bench.tolerance_db:
            findings.append(
                f"The level of the probe at {sounding.angle_deg:g} degrees drifted by "
                f"{change_db:+.1f} dB between the start and the end, so its SINR may be wrong by "
                "as much. Check its antenna and its connectors."
            )
    return findings


def describe(
    rig: Rig, budget: LinkBudget, origin: Origin, calibrations: int
) -> dict[str, JsonValue]:
    radios, levels = rig.radios, budget.record() | rig.hop.record()
    if rig.first_hop:
        levels["first_hop_margin_db"] = float(rig.first_hop.margin_db)
        levels["first_hop_most_captures"] = rig.first_hop.most_captures
    return {
        "setup": " ".join(filter(None, _sentences(rig, budget, origin, calibrations))),
        "devices": {role: radio.record() for role, radio in radios.all.items()},
        "link_budget": levels,
        "retries": {str(cause): count for cause, count in rig.retries.counts.items()},
        "calibrations": calibrations,
        "recoveries": [*rig.recovery.log],
        "lost_probes": {**radios.lost},
        "clipped_samples": {
            "sent": sum(radio.clipped_samples for radio in radios.transmitters.values()),
            "received": sum(radio.overloaded_samples for radio in radios.receivers.values()),
        },
        "probe_noise_dbm": to_db(budget.probe_noise_mw),
    }


def _sentences(rig: Rig, budget: LinkBudget, origin: Origin, calibrations: int) -> list[str]:
    first = ["The first hop was computed."]
    if rig.first_hop:
        first = ["A source radio sent the first hop, and W was matched to it as it was received."]
        first += [
            f"The relay's {rig.relay.port(n, 'RX')} never heard it: check that antenna."
            for n in sorted(rig.first_hop.unheard)
        ]
    noise = "Noise was added to reach the scenario's SNR."
    boards, angles_deg = len(rig.bench.relays), rig.bench.fixed_probes
    return [
        *first,
        rig.hop.description,
        f"The array was {boards} Plutos on one clock." * (boards > 1),
        "The probe's noise was the bench's own." if budget.bench_noise else noise,
        "The radios were emulated." * (origin == "emulator"),
        *(
            f"The probe at {angles_deg[role]:g} degrees was lost: {reason}"
            for role, reason in rig.radios.lost.items()
        ),
        str(rig.retries),
        str(rig.recovery),
        "The array was calibrated again, so its drift before that is unknown." * (calibrations > 1),
    ]
