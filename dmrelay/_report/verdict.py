"""The verdict in sentences: what disagrees with the model, the likely cause, and what to do."""

import math
from collections.abc import Iterator, Mapping, Sequence

from dmrelay._model.threats import threats
from dmrelay._report.words import angle, degrees
from dmrelay._results.agreement import ModelCheck, sinr_gap
from dmrelay._results.diagnosis import ECHOING_DB, Diagnosis, Geometry
from dmrelay._results.point import Point
from dmrelay._results.record import Verdict
from dmrelay._results.run import Run, counted
from dmrelay._scenario.array.antenna import Array
from dmrelay._units import from_db, to_db

_MOST_NAMED = 8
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
_UNDETERMINED = (
    "The array differs from the scenario's. Another spacing, coupling, reflections and a near "
    "probe all look alike on so few elements and angles, so the soundings give no cause and no "
    "size."
)


def judge(
    check: ModelCheck,
    how_to_adapt: str,
    bench_findings: Sequence[str],
    lost_probes: Mapping[float, str],
    *,
    nodes_decide: bool = False,
) -> Verdict:
    """The verdict on a finished run. Nodes that are off are only noted, unless `nodes_decide`."""
    run, adaptation = check.run, check.run.record.adaptation
    chain_off, channel_off = check.faulty_parts()
    unheard = list(_unheard(run, lost_probes))
    reasons = [*bench_findings, *unheard]
    notes = reasons if nodes_decide else []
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
        channel_off |= check.diagnosis.decisive
        if channel_off:
            reasons += _causes(check, how_to_adapt, bench_findings)
        elif check.nodes_off and not check.off:
            notes += _causes(check, how_to_adapt, bench_findings)
    return Verdict(
        agrees=not reasons,
        disagreeing_angles_deg=[point.angle_deg for point in check.failed],
        reasons=reasons,
        chain_agrees=not (chain_off or unheard or bench_findings),
        channel_agrees=not channel_off,
        notes=[] if nodes_decide else notes,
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


def silent_elements(diagnosis: Diagnosis) -> list[str]:
    return [f"Element {element} is silent." for element in diagnosis.silent[:_MOST_NAMED]]


def differences(diagnosis: Diagnosis, array: Array) -> Iterator[str]:
    """How the sounded array differs from the scenario's, apart from its silent elements."""
    if diagnosis.swap:
        mirrored = " Or the angle runs the other way." if diagnosis.swap.mirrored else ""
        found = f"{diagnosis.swap}.{mirrored}"
        yield f"Another order fits far better, so look for swapped cables: {found}"
    if diagnosis.pattern:
        fall_db, best_deg, worst_deg = diagnosis.pattern
        yield (
            "The elements' pattern is not the scenario's: their level falls by "
            f"{fall_db:.1f} dB from {best_deg:.0f} to {worst_deg:.0f} degrees."
        )
    if diagnosis.geometry:
        yield from _geometry(diagnosis.geometry, array) if diagnosis.determined else [_UNDETERMINED]
    for element, gain_db, phase_deg, _ in diagnosis.element_errors[:_MOST_NAMED]:
        yield f"Element {element} is off by {gain_db:+.1f} dB and {phase_deg:+.0f} degrees."


def _geometry(geometry: Geometry, array: Array) -> Iterator[str]:
    if geometry.probe_wavelengths > 0:
        yield (
            f"The probe is too near: about {geometry.probe_wavelengths:.1f} wavelengths from the "
            "array, where the wavefront is more curved than the scenario's. Move it further away, "
            "or give array.frequency_hz, with its true distance as receiver.distance_m."
        )
    elif geometry.probe_wavelengths:
        yield "The wavefront is flatter than receiver.distance_m gives, so the probe is further."
    if geometry.stretch:
        percent = 100 * abs(geometry.stretch)
        than = f"% {'more' if geometry.stretch > 0 else 'less'} than the scenario says"
        if geometry.echo_power:
            error = math.ceil(100 * geometry.stretch_error)
            yield f"The spacing is about {percent:.0f} {than}, give or take {error} %."
        elif array.is_uniform_line and not array.response:
            spacing = array.spacing_wavelengths * (1 + geometry.stretch)
            yield f"The spacing is {percent:.1f} {than}, or {spacing:.3f} wavelengths."
        else:
            yield f"The spacing is {percent:.1f} {than}."
    if geometry.coupling_power:
        yield f"Neighbouring elements couple, at about {to_db(geometry.coupling_power):.0f} dB."
    level = f"at roughly {to_db(geometry.echo_power):.0f} dB to the direct path"
    if geometry.echo_power > from_db(ECHOING_DB):
        yield f"There are reflections {level}. They may hide other causes."
    elif geometry.echo_power:
        yield f"There are reflections, or unlike antennas, {level}."


def _unheard(run: Run, lost_probes: Mapping[float, str]) -> Iterator[str]:
    unlocked = [point for point in run.points if not point.signal]
    angles_deg = sorted({point.angle_deg for point in [*unlocked, *run.lost_nodes]})
    for angle_deg in angles_deg:
        if angle_deg in lost_probes:
            yield f"The probe at {angle_deg:g} degrees failed: {lost_probes[angle_deg]}"
    weak_deg = [angle_deg for angle_deg in angles_deg if angle_deg not in lost_probes]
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
    run, diagnosis = check.run, check.diagnosis
    yield from silent_elements(diagnosis)
    if bench_findings:
        yield _BENCH_FIRST
        return
    yield from differences(diagnosis, run.scenario.array)
    rate = run.measured.worst_case_secrecy_rate if run.measured else None
    if rate is not None and threats(run.scenario):
        designed = run.model.worst_case_secrecy_rate
        cost = f"{designed - rate:.2f} bit/s/Hz" if designed - rate >= _NOTABLE_COST else "none"
        yield (
            f"That costs {cost} of the scenario's secrecy rate: it is {rate:.2f} as measured, and "
            f"{designed:.2f} as designed."
        )
    if not (diagnosis.silent or diagnosis.swap):
        yield f"To design for the array as it stands, {how_to_adapt}"
