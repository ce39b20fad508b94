"""The directions in which the message can be decoded."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dmrelay._design.coverage import READABLE_BER, readable_sinr
from dmrelay._model.guard import Span
from dmrelay._results.point import Point, binomial_interval
from dmrelay._results.run import Run
from dmrelay._units import FloatArray

_POSITIONER_ERROR_DEG = 0.5
_WIDEST_SOUNDED_STEP_DEG = 6.5


@dataclass(frozen=True)
class Beam:
    """Spans of angle, in degrees, with a BER of at most READABLE_BER."""

    main: Span | None
    """The receiver's."""
    others: list[Span]
    cut_off: bool
    """Whether the main span reaches an end or a gap of the angles, and may go on beyond it."""
    seen: bool
    """Whether any of the angles lies where the main span should be."""
    known: list[Span]
    """The ranges of angles that were looked at."""

    @property
    def known_deg(self) -> float:
        return float(sum(last - first for first, last in self.known))


def as_swept_deg(run: Run, angle_deg: float) -> float:
    """The name of a direction that lies nearest the sweep. A line array mirrors its angles."""
    swept_deg = np.array(run.settings.angles_deg)
    signs = (1, -1) if run.scenario.array.is_ideal_line else (1,)
    names_deg = [sign * angle_deg + turn for turn in (0, 360, -360) for sign in signs]
    return min(names_deg, key=lambda name_deg: np.abs(swept_deg - name_deg).min()) + 0.0


def modelled_beam(run: Run) -> Beam:
    """Over every direction in which the model knows the array, whichever were swept."""
    receiver_deg = as_swept_deg(run, run.scenario.receiver.angle_deg)
    table = run.scenario.array.response
    first_deg = 0.0 if 0 <= receiver_deg <= 180 else receiver_deg // 180 * 180
    ends_deg = table.angles_deg[[0, -1]] if table else (first_deg, first_deg + 180)
    if not (table or run.scenario.array.is_ideal_line):
        ends_deg = (receiver_deg - 180, receiver_deg + 180)
    angles_deg = np.union1d(fine_angles_deg(run, *ends_deg), receiver_deg)
    angles_deg = np.union1d(angles_deg, table.spans_deg) if table else angles_deg
    known = table.covers(angles_deg) if table else np.full(len(angles_deg), True)
    if table and run.record.adaptation:  # it would bridge soundings that lie too far apart
        rows_deg = table.angles_deg
        for gap in np.flatnonzero(np.diff(rows_deg) > _WIDEST_SOUNDED_STEP_DEG):
            known &= (angles_deg <= rows_deg[gap]) | (angles_deg >= rows_deg[gap + 1])
    sinr = run.model.powers_at(angles_deg[known]).sinr(run.probe_noise_mw)
    amplitudes = np.full(len(angles_deg), np.nan)
    amplitudes[known] = np.sqrt(sinr / readable_sinr(run.scenario))
    angles_deg = np.where(known, angles_deg, np.nan)
    return _beam(angles_deg, amplitudes, amplitudes >= 1, (receiver_deg, receiver_deg))


def measured_beam(run: Run, modelled: Beam) -> Beam:
    """The measured SINR places the edges between the angles that decode and those that do not."""
    least = readable_sinr(run.scenario)
    rows = [
        (p.reported_angle_deg, p.signal.sinr / least, decodes(run, p))
        for p in run.points
        if p.signal
    ]
    angles_deg, sinr, readable = np.array(sorted(rows)).reshape(-1, 3).T
    # A null may hide between angles more than half a lobe apart, so that gap counts as unknown.
    half_lobe_deg = np.degrees(0.5 / run.scenario.array.aperture_wavelengths)
    gaps = np.flatnonzero(np.diff(angles_deg) > half_lobe_deg) + 1
    angles_deg, sinr, readable = (np.insert(a, gaps, np.nan) for a in (angles_deg, sinr, readable))
    receiver_deg = as_swept_deg(run, run.scenario.receiver.angle_deg)
    low_deg, high_deg = modelled.main or (receiver_deg, receiver_deg)
    expected = (low_deg - _POSITIONER_ERROR_DEG, high_deg + _POSITIONER_ERROR_DEG)
    return _beam(angles_deg, np.sqrt(sinr), readable > 0, expected)


def fine_angles_deg(run: Run, first_deg: float, last_deg: float) -> FloatArray:
    """A grid on which the model is drawn and searched."""
    return np.linspace(first_deg, last_deg, min(max(1801, 16 * run.scenario.array.elements), 4001))


def decodes(run: Run, point: Point) -> bool:
    """The count decides. Where its interval leaves the question open, the measured SINR does."""
    if point.signal is None:
        return False
    low, high = binomial_interval(point.errors, point.bits)
    if low <= READABLE_BER < high:
        return bool(point.signal.sinr >= readable_sinr(run.scenario))
    return high <= READABLE_BER


def _beam(
    angles_deg: FloatArray, amplitudes: FloatArray, readable: NDArray[np.bool_], expected: Span
) -> Beam:
    """An amplitude of 1 can just be read. An angle of NaN marks a gap."""
    angles_deg, amplitudes = (
        np.pad(a, 1, constant_values=np.nan) for a in (angles_deg, amplitudes)
    )

    def edge_deg(inside: int, outside: int) -> float:
        if not amplitudes[outside] < amplitudes[inside]:
            return float(angles_deg[inside])
        pair = [outside, inside]
        return float(np.interp(1, amplitudes[pair], angles_deg[pair]))

    main, others, cut_off = None, [], False
    for before, last in _runs(np.pad(readable, 1)):
        span = edge_deg(before + 1, before), edge_deg(last, last + 1)
        if span[0] > expected[1] or span[1] < expected[0]:
            others.append(span)
        elif main is None:
            main, cut_off = span, bool(np.isnan(angles_deg[[before, last + 1]]).any())
    seen = bool(np.any((expected[0] <= angles_deg) & (angles_deg <= expected[1])))
    known = [(angles_deg[a + 1], angles_deg[b]) for a, b in _runs(~np.isnan(angles_deg))]
    return Beam(main, others, cut_off, seen, [(a, b) for a, b in known if a < b])


def _runs(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each run of true values, the index before it and its last. Both ends must be false."""
    return np.flatnonzero(np.diff(flags)).reshape(-1, 2)
