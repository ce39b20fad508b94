"""Whether the counts agree with the model, and if not, in which of two parts the gap lies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict

from dmrelay._model.model import Model
from dmrelay._results.agreement import AgreementTest, Tolerances
from dmrelay._results.diagnosis import Diagnosis, diagnose
from dmrelay._results.node import NodePoint
from dmrelay._results.point import SINR_CEILING_DB, Point, from_parts
from dmrelay._units import from_db

FALSE_ALARM = 1e-3
"""The chance that a healthy sweep fails, shared among all its tests."""
ADAPT_ADVICE = "To design for the array as it stands"
_IN_THE_CHANNEL = (
    "The sounded channel explains the gap, so it lies in calibration, geometry or noise level."
)
_DRIFTED = (
    "The same angles now give other gains than when they were sounded, so the bench has drifted, "
    "or something in the room has moved. Keep both still, and sweep again."
)
_POOR_TABLE = (
    "The gains at these angles differ from those in the sounded table, so the table does not "
    "describe the array well enough there."
)
_BENCH_FIRST = "Mend the bench first: its fault would pass for other antennas or another room."


class Verdict(BaseModel):
    """Whether a finished sweep agrees with the model, and if not, where and why.

    Attributes:
        agrees: Whether no test failed. A sweep exits with 4 if one did.
        disagreeing_angles_deg: The angles whose counts are further from the model than chance and
            the bench's tolerance allow.
        reasons: Sentences that say what disagrees, the likely cause, and what to do.
        chain_agrees: Whether the measurement matches the sounded channel. This tests the radios
            and the signal chain. It is None in a run of format 1.
        channel_agrees: Whether the sounded channel matches the scenario. This tests the antennas,
            their positions and the room. It is None in a run of format 1.
        notes: Further findings, such as nodes that differ from the model. They leave `agrees` as
            it is.

    >>> settings = dmrelay.SweepSettings(angles_deg="60,90", bits=20_000, artificial_noise=False)
    >>> verdict = dmrelay.sweep(dmrelay.load_scenario(), settings, out="run").verdict
    >>> verdict.agrees, verdict.chain_agrees, verdict.channel_agrees
    (False, False, True)
    """

    model_config = ConfigDict(frozen=True)

    agrees: bool
    disagreeing_angles_deg: list[float]
    reasons: list[str]
    chain_agrees: bool | None = None
    channel_agrees: bool | None = None
    notes: list[str] = []


@dataclass(frozen=True, eq=False)
class ModelCheck:
    """Tests every angle against the model, and says what a disagreement points to."""

    model: Model
    noise_mw: float
    tolerances: Tolerances
    points: Sequence[Point]

    def verdict(
        self,
        *,
        bench_findings: Sequence[str] = (),
        lost_probes: Mapping[float, str] | None = None,
        array_faults: Sequence[str] = (),
        nodes: Sequence[NodePoint] = (),
        measured_rate: float | None = None,
        adapting_command: str | None = None,
    ) -> Verdict:
        """With no `adapting_command`, the model's array is already the sounded one."""
        test = self._test
        failed = [point for point in self.points if not test.passes(point, test.modelled(point))]
        off = [point for point in failed if point.signal]
        chain_off, channel_off = self._parts(off)
        reasons, notes = list(bench_findings), []
        unlocked, lost = [point for point in failed if not point.signal], lost_probes or {}
        for angle_deg in (point.angle_deg for point in unlocked if point.angle_deg in lost):
            reasons.append(f"The probe at {angle_deg:g} degrees failed: {lost[angle_deg]}")
        if too_weak := [point for point in unlocked if point.angle_deg not in lost]:
            reasons.append(
                f"The probe found no frame at {_list(too_weak)}. The sounding needs an SNR of "
                "about -9 dB: raise the relay's power, or check the path."
            )
        if off:
            reasons.append(self._size(off))
        if chain_off:
            reasons.append(
                "The sounded channel does not explain the gap, so it lies in the signal chain: "
                "missing AN, other weights, clipping, or an unsteady oscillator."
            )
        if strays := self._strays(nodes):
            notes.append(strays)
        if adapting_command is None:
            reasons += [_DRIFTED if self.tolerances.on_radios else _POOR_TABLE] * channel_off
        else:
            reasons += [_IN_THE_CHANNEL] * channel_off
            # An SINR is a ratio, and can hide what the soundings show plainly.
            channel_off |= any(each.decisive for each in self._diagnosis.differences)
            if channel_off or (strays and not off):
                causes = self._causes(measured_rate, adapting_command, bool(bench_findings))
                (reasons if channel_off else notes).extend(causes)
        reasons += array_faults
        return Verdict(
            agrees=not reasons,
            disagreeing_angles_deg=[point.angle_deg for point in failed],
            reasons=reasons,
            chain_agrees=not (chain_off or unlocked or bench_findings),
            channel_agrees=not (channel_off or array_faults),
            notes=notes,
        )

    @cached_property
    def _test(self) -> AgreementTest:
        return AgreementTest(
            self.model, self.noise_mw, self.tolerances, FALSE_ALARM / (2 * len(self.points))
        )

    def _parts(self, off: Sequence[Point]) -> tuple[bool, bool]:
        """Whether the signal chain is at fault, and whether the array is.

        The model on the sounded channel splits each gap in two. The larger part is always blamed,
        and the smaller one too if it fails a test of its own.
        """
        test, signals = self._test, [(p, p.signal) for p in off if p.signal]
        chain_gap = sum(abs(_level(s.sinr_sounded) - _level(s.sinr)) for _, s in signals)
        array_gap = sum(abs(_level(s.sinr_sounded) - _level(p.sinr_model)) for p, s in signals)
        chain_fails = any(not test.passes(p, test.sounded(s)) for p, s in signals)
        array_fails = any(not test.overlap(test.modelled(p), test.sounded(s)) for p, s in signals)
        return chain_fails or chain_gap > array_gap, array_fails or array_gap > chain_gap

    def _size(self, off: Sequence[Point]) -> str:
        worst = max(off, key=_amplitude_gap)
        return (
            f"{len(off)} of {len(self.points)} angles are outside sampling error plus "
            f"{self.tolerances.tolerance_db:g} dB. At {worst.angle_deg:g} degrees the SINR is "
            f"{worst.sinr_db:.1f} dB and the BER {worst.ber:.3g}; the model has "
            f"{worst.sinr_model_db:.1f} dB and {worst.ber_model:.3g}."
        )

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        locked = [(p.reported_angle_deg, p.signal) for p in self.points if p.signal]
        if not locked:
            return Diagnosis([])
        return diagnose(
            self.model.scenario,
            [angle_deg for angle_deg, _ in locked],
            np.array([from_parts(signal.gains) for _, signal in locked]),
            max(self._test.gain_error(signal) for _, signal in locked),
        )

    def _causes(self, rate: float | None, command: str, faulty_bench: bool) -> list[str]:
        found = self._diagnosis
        if faulty_bench:
            return [*found.silent, _BENCH_FIRST]
        causes = [*found.silent, *found.sentences]
        if rate is not None and self.model.scenario.untrusted_nodes:
            rated = self.model.worst_case_secrecy_rate
            effect = f"costs {rated - rate:.2f} bit/s/Hz" if rated - rate >= 0.005 else "costs none"
            causes.append(
                f"That {effect} of the worst-case secrecy rate: it is {rate:.2f} as measured, and "
                f"{rated:.2f} as designed."
            )
        if found.silent or found.wiring:
            return causes
        return [*causes, f"{ADAPT_ADVICE}, run: {command}"]

    def _strays(self, nodes: Sequence[NodePoint]) -> str:
        test = AgreementTest(
            self.model, self.noise_mw, self.tolerances, FALSE_ALARM / max(2 * len(nodes), 1)
        )
        strays = [node for node in nodes if node.heard and not test.passes_at_node(node)]
        if not strays:
            return ""
        worst = max(
            strays, key=lambda n: abs(_level(n.sinr_estimate().value) - _level(n.sinr_model))
        )
        return (
            f"The model is off at these nodes: {', '.join(dict.fromkeys(n.name for n in strays))}. "
            f"At {worst.angle_deg:.1f} degrees the SINR is {worst.sinr_db:+.1f} dB, and the model "
            f"has {worst.sinr_model_db:+.1f} dB."
        )


def _level(sinr: float) -> float:
    """Like dB for a strong signal, and like an amplitude for a weak one, where dB exaggerate."""
    return float(np.arcsinh(3 * np.sqrt(min(sinr, from_db(SINR_CEILING_DB)))))


def _amplitude_gap(point: Point) -> float:
    return abs(_level(point.signal.sinr if point.signal else 0.0) - _level(point.sinr_model))


def _list(points: Sequence[Point]) -> str:
    more = f" and {len(points) - 5} more angles" if len(points) > 5 else ""
    return ", ".join(f"{point.angle_deg:g}" for point in points[:5]) + f" degrees{more}"
