"""Whether the counts agree with the model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.special import ndtr, ndtri

from dmrelay._experiment.diagnosis import element_faults
from dmrelay._experiment.point import Point, binomial_interval
from dmrelay._scenario import Scenario
from dmrelay._units import from_db

FALSE_ALARM = 1e-3
"""The chance that a healthy sweep fails, shared among all its tests."""
SINR_CEILING_DB = 40.0
"""The pulse's truncation and the timing's jitter leave interference this far down, or further."""
RADIO_NULL_DB = -20.0
"""On radios a null's depth is the calibration's, so SINRs below this one count as equal."""


class Verdict(BaseModel):
    """Whether a finished sweep agrees with the model, and if not, where and why."""

    model_config = ConfigDict(frozen=True)

    agrees: bool
    disagreeing_angles_deg: list[float]
    reasons: list[str]


@dataclass(frozen=True)
class Test:
    """Holds one angle's errors, and its SINR, against a band of SINR around a prediction."""

    __test__ = False  # not for pytest

    tolerance_db: float
    on_radios: bool
    miss: float
    """The false alarm of each of the two comparisons."""

    def passes(self, point: Point, predicted_sinr: float) -> bool:
        if point.signal is None:
            return False
        low, high = self._amplitudes(predicted_sinr)
        deviations = -ndtri(self.miss / 2)

        measured = np.sqrt(point.signal.sinr)
        spread = deviations * np.sqrt((2 + point.signal.sinr) / (4 * point.signal.symbols))
        if not low - spread <= measured <= high + spread:
            return False

        # The pilots' error turns the decisions. In a deep null it may turn them right round.
        turning_power = deviations**2 / 2 * point.signal.pilot_error_power
        turned = np.sqrt(low**2 - turning_power) if low**2 > turning_power else -high
        ber_low, ber_high = binomial_interval(point.errors, point.bits, self.miss)
        return bool(ber_low <= ndtr(-turned) and ndtr(-high) <= ber_high)

    def _amplitudes(self, sinr: float) -> tuple[float, float]:
        low, high = sinr / from_db(self.tolerance_db), sinr * from_db(self.tolerance_db)
        low /= 1 + low / from_db(SINR_CEILING_DB)
        if self.on_radios and low < from_db(RADIO_NULL_DB):
            low, high = 0.0, max(high, from_db(RADIO_NULL_DB))
        return np.sqrt(low), np.sqrt(high)


def judge(
    scenario: Scenario,
    points: Sequence[Point],
    tolerance_db: float,
    *,
    on_radios: bool,
    bench_findings: Sequence[str] = (),
) -> Verdict:
    """Test every angle against the ideal model, and say what a disagreement points to."""
    test = Test(tolerance_db, on_radios, FALSE_ALARM / (2 * len(points)))
    failed = [point for point in points if not test.passes(point, point.sinr_model)]
    reasons = list(bench_findings)
    if unlocked := [point for point in failed if not point.signal]:
        reasons.append(
            f"The probe found no frame at {_list(unlocked)}. The sounding needs an SNR of about "
            "-9 dB: raise the relay's power, or check the path."
        )
    if off := [point for point in failed if point.signal]:
        worst = max(off, key=_amplitude_gap)
        reasons.append(
            f"{len(off)} of {len(points)} angles are outside sampling error plus "
            f"{tolerance_db:g} dB. At {worst.angle_deg:g} degrees the SINR is "
            f"{worst.sinr_db:.1f} dB and the BER {worst.ber:.3g}; the model has "
            f"{worst.sinr_model_db:.1f} dB and {worst.ber_model:.3g}."
        )
        reasons += _locate(scenario, points, off)
    return Verdict(
        agrees=not reasons,
        disagreeing_angles_deg=[point.angle_deg for point in failed],
        reasons=reasons,
    )


def _locate(scenario: Scenario, points: Sequence[Point], off: Sequence[Point]) -> list[str]:
    """The model on the sounded channel splits each gap: up to it the array, beyond it the chain."""
    array_gap = sum(
        abs(_level(p.signal.sinr_sounded) - _level(p.sinr_model)) for p in off if p.signal
    )
    chain_gap = sum(
        abs(_level(p.signal.sinr_sounded) - _level(p.signal.sinr)) for p in off if p.signal
    )
    if chain_gap > array_gap:
        return [
            "The sounded channel does not explain the gap, so it lies in the signal chain: "
            "missing AN, other weights, clipping, or an unsteady oscillator."
        ]
    cause = (
        "The sounded channel explains the gap, so it lies in calibration, geometry or noise level."
    )
    return [cause, *element_faults(scenario, points)]


def _level(sinr: float) -> float:
    """Like dB for a strong signal, and like an amplitude for a weak one, where dB exaggerate."""
    return float(np.arcsinh(3 * np.sqrt(min(sinr, from_db(SINR_CEILING_DB)))))


def _amplitude_gap(point: Point) -> float:
    return abs(_level(point.signal.sinr if point.signal else 0.0) - _level(point.sinr_model))


def _list(points: Sequence[Point]) -> str:
    more = f" and {len(points) - 5} more angles" if len(points) > 5 else ""
    return ", ".join(f"{point.angle_deg:g}" for point in points[:5]) + f" degrees{more}"
