"""The verdict in sentences: what disagrees with the model, the likely cause, and what to do."""

from collections.abc import Iterator, Mapping, Sequence

from dmrelay._model.threats import threats
from dmrelay._report.words import angle, degrees
from dmrelay._results.agreement import ModelCheck, sinr_gap
from dmrelay._results.point import Point
from dmrelay._results.record import Verdict
from dmrelay._results.run import Run, counted
from dmrelay._units import from_db

_NOTABLE_COST = 0.005  # bit/s/Hz
_IN_THE_CHAIN = (
    "The sounded channel does not explain the gap, so it lies in the signal chain: "
    "missing AN, other weights, clipping, or an unsteady oscillator."
)
_IN_THE_CHANNEL = (
    "The sounded channel explains the gap, so it lies in calibration, geometry or noise level."
)
_DRIFTED = (
    "The same angles now give other gains than when they were sounded, so the bench has drifted, "
    "or something in the room has moved. Keep both still, and sweep again."
)
_POOR_SOUNDINGS = (
    "The gains at these angles differ from those that the soundings predict, so the soundings do "
    "not describe the array well enough there."
)
_BENCH_FIRST = "Mend the bench first: its fault would pass for other antennas or another room."


def judge(
    check: ModelCheck,
    how_to_adapt: str,
    bench_findings: Sequence[str],
    lost_probes: Mapping[float, str],
    *,
    nodes_decide: bool = False,
) -> Verdict:
    """The verdict on a finished run. Nodes that are off are only noted, unless `nodes_decide`."""
    run = check.run
    adaptation = check.run.record.adaptation
    chain_off, channel_off = check.faulty_parts()
    unheard = list(_unheard(run, lost_probes))
    reasons = [*bench_findings, *unheard]
    notes: list[str] = []
    if check.off:
        reasons.append(
            f"{len(check.off)} of {counted(run, len(run.points))} are outside sampling error plus "
            f"{run.record.tolerance_db:g} dB. {_furthest(check.off)}"
        )
    if chain_off:
        reasons.append(_IN_THE_CHAIN)
    if check.nodes_off:
        names = ", ".join(dict.fromkeys(node.name for node in check.nodes_off))
        notes.append(f"The model is off at these nodes: {names}. {_furthest(check.nodes_off)}")
    if adaptation:
        if channel_off:
            reasons.append(_DRIFTED if run.record.on_radios else _POOR_SOUNDINGS)
        reasons += adaptation.faults
        channel_off |= bool(adaptation.faults)
    else:
        if channel_off:
            reasons.append(_IN_THE_CHANNEL)
        # An SINR is a ratio, and can hide what the soundings show plainly.
        channel_off |= any(each.decisive for each in check.diagnosis.differences)
        if channel_off:
            reasons += _causes(check, how_to_adapt, bench_findings)
        elif check.nodes_off and not check.off:
            notes += _causes(check, how_to_adapt, bench_findings)
    if nodes_decide:
        reasons += notes
        notes = []
    return Verdict(
        agrees=not reasons,
        disagreeing_angles_deg=[point.angle_deg for point in check.failed],
        reasons=reasons,
        chain_agrees=not (chain_off or unheard or bench_findings),
        channel_agrees=not channel_off,
        notes=notes,
    )


def headline(run: Run) -> str:
    """Whether the run agreed with the model."""
    asked = len(run.swept)
    if run.verdict is None:
        done = f"{len(run.points)} of {counted(run, asked)}"
        return f"Unfinished: {done} are measured, and there is no verdict."
    if run.lost_nodes:
        return "The measurement is incomplete, because a probe heard no frame at a node."
    if not run.verdict.agrees:
        return "The measurement disagrees with the model."
    where = f"all {counted(run, asked)}" if asked > 1 else "the one angle"
    tolerance = f"sampling error plus {run.record.tolerance_db:g} dB"
    return f"The measurement agrees with the model at {where}, within {tolerance}."


def two_parts(run: Run) -> list[str]:
    """The verdict's two questions, where it has found a disagreement."""
    verdict = run.verdict
    if verdict is None or verdict.agrees or verdict.chain_agrees is None or run.lost_nodes:
        return []
    chain = "radios" if run.record.on_radios else "signal chain"
    model = "soundings" if run.settings.adapt else "scenario"
    verbs = {True: "matches", False: "does not match"}
    channel_verb = verbs[bool(verdict.channel_agrees)]
    return [
        f"The {chain}: the measurement {verbs[verdict.chain_agrees]} the sounded channel.",
        f"The antennas and the room: the sounded channel {channel_verb} the {model}.",
    ]


def _unheard(run: Run, lost_probes: Mapping[float, str]) -> Iterator[str]:
    unlocked = [point for point in run.points if not point.signal]
    angles_deg = sorted({point.angle_deg for point in [*unlocked, *run.lost_nodes]})
    weak_deg = []
    for angle_deg in angles_deg:
        if angle_deg in lost_probes:
            yield f"The probe at {angle_deg:g} degrees failed: {lost_probes[angle_deg]}"
        else:
            weak_deg.append(angle_deg)
    if weak_deg:
        yield (
            f"The probe found no frame at {degrees(weak_deg)}. The sounding needs an SNR of "
            "about -9 dB: raise the relay's power, or check the path."
        )


def _furthest(points: Sequence[Point]) -> str:
    worst = max(points, key=lambda point: sinr_gap(from_db(point.sinr_db or 0), point.sinr_model))
    return (
        f"At {angle(worst.angle_deg)} degrees the SINR is {worst.sinr_db:+.1f} dB, and the model "
        f"has {worst.sinr_model_db:+.1f} dB."
    )


def _causes(check: ModelCheck, how_to_adapt: str, bench_findings: Sequence[str]) -> Iterator[str]:
    run = check.run
    diagnosis = check.diagnosis
    yield from diagnosis.silent
    if bench_findings:
        yield _BENCH_FIRST
        return
    yield from diagnosis.sentences
    rate = run.measured.worst_case_secrecy_rate if run.measured else None
    if rate is not None and threats(run.scenario):
        designed = run.model.worst_case_secrecy_rate
        cost = f"{designed - rate:.2f} bit/s/Hz" if designed - rate >= _NOTABLE_COST else "none"
        yield (
            f"That costs {cost} of the scenario's secrecy rate: it is {rate:.2f} as measured, and "
            f"{designed:.2f} as designed."
        )
    if not (diagnosis.silent or diagnosis.swapped):
        yield f"To design for the array as it stands, {how_to_adapt}"
