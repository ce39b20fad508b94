"""What a run keeps about a bench of radios."""

from collections.abc import Iterator

from pydantic import JsonValue

from dmrelay._bench.hardware.cabled import Cabled
from dmrelay._bench.hardware.link_budget import LinkBudget
from dmrelay._bench.hardware.rig import Rig
from dmrelay._bench.interface import BenchFacts, Faults
from dmrelay._units import to_db


def describe(
    rig: Rig, budget: LinkBudget, facts: BenchFacts, faults: Faults
) -> dict[str, JsonValue]:
    radios = rig.radios
    levels = budget.record()
    if isinstance(rig.hop, Cabled) and rig.hop.leakage_db is not None:
        levels["board_leakage_db"] = rig.hop.leakage_db
    if rig.first_hop:
        levels["first_hop_margin_db"] = float(rig.first_hop.margin_db)
        levels["first_hop_most_captures"] = rig.first_hop.most_captures
    return {
        "setup": " ".join(_sentences(rig, budget, facts, faults)),
        "devices": {role: radio.record() for role, radio in radios.all.items()},
        "link_budget": levels,
        "retries": {str(cause): count for cause, count in rig.retries.counts.items()},
        "recoveries": [{**entry} for entry in rig.recovery.log],
        "lost_probes": {**radios.lost},
        "clipped_samples": {
            "sent": sum(radio.clipped_samples for radio in radios.transmitters.values()),
            "received": sum(radio.overloaded_samples for radio in radios.receivers.values()),
        },
        "probe_noise_dbm": to_db(budget.probe_noise_mw),
    }


def _sentences(rig: Rig, budget: LinkBudget, facts: BenchFacts, faults: Faults) -> Iterator[str]:
    if rig.first_hop:
        yield "A source radio sent the first hop, and W was matched to it as it was received."
        for channel in sorted(rig.first_hop.unheard):
            yield f"The relay's {rig.relay.port(channel, 'RX')} never heard it: check that antenna."
    elif rig.plan.scenario.source:
        yield "The first hop was computed."
    yield rig.hop.description
    if len(rig.bench.relays) > 1:
        yield f"The array was {len(rig.bench.relays)} Plutos on one clock."
    if budget.bench_noise:
        yield "The probe's noise was the bench's own."
    else:
        yield "Noise was added to reach the scenario's SNR."
    if facts.origin == "emulator":
        yield "The radios were emulated."
    for angle_deg, reason in faults.lost_probes.items():
        yield f"The probe at {angle_deg:g} degrees was lost: {reason}"
    if rig.retries.counts:
        yield str(rig.retries)
    if rig.recovery.log:
        yield "The bench tried again after a fault; the run's record lists each time and cause."
    if faults.recalibrations:
        yield "The array was calibrated again, so its drift before that is unknown."
