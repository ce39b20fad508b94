"""The directions in which the message can be decoded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dmrelay._experiment.point import Point, binomial_interval
from dmrelay._model import Model
from dmrelay._units import FloatArray

DECODABLE_BER = 1e-3
_DECODABLE_AMPLITUDE = -ndtri(DECODABLE_BER)


@dataclass(frozen=True)
class Beam:
    """Spans of angle, in degrees, with a BER of at most DECODABLE_BER."""

    main: tuple[float, float] | None
    """The span that holds the receiver."""
    others: list[tuple[float, float]]


def measured_beam(points: Sequence[Point], receiver_deg: float) -> Beam:
    """The measured SINR places the edges between the angles that decode and those that do not."""
    rows = sorted((p.reported_angle_deg, p.signal.sinr, _decodes(p)) for p in points if p.signal)
    angles_deg, sinr, decodes = np.array(rows).reshape(-1, 3).T
    return _beam(angles_deg, np.sqrt(sinr), decodes > 0, receiver_deg)


def modelled_beam(model: Model, probe_noise_mw: float, angles_deg: FloatArray) -> Beam:
    amplitudes = np.sqrt(model.powers_at(angles_deg).sinr(probe_noise_mw))
    decodes = amplitudes >= _DECODABLE_AMPLITUDE
    return _beam(angles_deg, amplitudes, decodes, model.scenario.receiver.angle_deg)


def _decodes(point: Point) -> bool:
    """The count decides. Where its interval leaves the question open, the measured SINR does."""
    low, high = binomial_interval(point.errors, point.bits)
    if low <= DECODABLE_BER < high and point.signal:
        return bool(point.signal.sinr >= _DECODABLE_AMPLITUDE**2)
    return high <= DECODABLE_BER


def _beam(
    angles_deg: FloatArray,
    amplitudes: FloatArray,
    decodes: np.typing.NDArray[np.bool_],
    receiver_deg: float,
) -> Beam:
    def edge_deg(inside: int, outside: int) -> float:
        if not (0 <= outside < len(angles_deg) and amplitudes[outside] < amplitudes[inside]):
            return float(angles_deg[inside])
        pair = [outside, inside]
        return float(np.interp(_DECODABLE_AMPLITUDE, amplitudes[pair], angles_deg[pair]))

    changes = np.flatnonzero(np.diff(decodes, prepend=False, append=False)).reshape(-1, 2)
    spans = [(edge_deg(first, first - 1), edge_deg(end - 1, end)) for first, end in changes]
    # A turntable stops near the receiver's angle, and not on it.
    main = next((s for s in spans if s[0] - 0.5 <= receiver_deg <= s[1] + 0.5), None)
    return Beam(main, [span for span in spans if span != main])
