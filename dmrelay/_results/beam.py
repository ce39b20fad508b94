"""The directions in which the message can be decoded."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dmrelay._design.coverage import READABLE_BER, readable_sinr
from dmrelay._model.guard import Span
from dmrelay._results.point import Point, binomial_interval
from dmrelay._results.positions import POSITIONER_ERROR_DEG, in_room, within
from dmrelay._results.run import Run
from dmrelay._scenario.places import Places
from dmrelay._units import FloatArray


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


def as_swept_deg(run: Run, angle_deg: float) -> float:
    """The name of a direction that lies nearest the sweep. A line array mirrors its angles."""
    swept_deg = np.array(run.settings.angles_deg)
    signs = (1, -1) if run.scenario.is_mirrored else (1,)
    names_deg = [sign * angle_deg + turn for turn in (0, 360, -360) for sign in signs]
    return min(names_deg, key=lambda name_deg: np.abs(swept_deg - name_deg).min()) + 0.0


@lru_cache(2)  # each plot of a run asks for it, and a room is slow to trace
def model_curve(run: Run, first_deg: float, last_deg: float) -> tuple[FloatArray, FloatArray]:
    """A fine grid of angles, and the model's linear SINR, which is NaN where it knows no gains."""
    scenario = run.scenario
    adaptation = run.record.adaptation
    if run.record.rows:  # a table's places are drawn in their order, and not by angle
        sinr = run.model.powers_to(Places.of(run.swept)).sinr(run.probe_noise_mw)
        return np.arange(len(sinr), dtype=float), sinr
    angles_deg = np.linspace(first_deg, last_deg, np.clip(16 * scenario.array.elements, 1801, 4001))
    spans_deg = scenario.array.response.spans_deg if scenario.array.response else [(0.0, 360.0)]
    if adaptation and not (run.record.fixed_angles_deg or scenario.site):
        spans_deg = adaptation.spans_deg
    ends_deg = np.append(spans_deg, as_swept_deg(run, scenario.receiver.angle_deg))
    angles_deg = np.union1d(angles_deg, ends_deg.clip(first_deg, last_deg))
    known = within(spans_deg, angles_deg) & in_room(scenario, angles_deg)
    sinr = np.full(len(angles_deg), np.nan)
    if known.any():
        sinr[known] = run.model.powers_at(angles_deg[known]).sinr(run.probe_noise_mw)
    return angles_deg, sinr


def modelled_beam(run: Run) -> Beam:
    """Over every direction in which the model knows the array, whichever were swept."""
    receiver_deg = as_swept_deg(run, run.scenario.receiver.angle_deg)
    ends_deg = receiver_deg - 180, receiver_deg + 180
    if run.scenario.is_mirrored:
        first_deg = 0.0 if 0 <= receiver_deg <= 180 else receiver_deg // 180 * 180
        ends_deg = first_deg, first_deg + 180
    angles_deg, sinr = model_curve(run, *ends_deg)
    angles_deg = np.where(np.isnan(sinr), np.nan, angles_deg)
    amplitudes = np.sqrt(sinr / readable_sinr(run.scenario))
    return _beam(angles_deg, amplitudes, amplitudes >= 1, (receiver_deg, receiver_deg))


def measured_beam(run: Run, modelled: Beam) -> Beam:
    """The measured SINR places the edges between the angles that decode and those that do not."""
    least = readable_sinr(run.scenario)
    rows = [
        (p.reported_angle_deg, p.signal.sinr / least, decodes(run, p))
        for p in run.points
        if p.signal
    ]
    table = np.array(sorted(rows)).reshape(-1, 3)
    # A null may hide between angles more than half a lobe apart, so that gap counts as unknown.
    half_lobe_deg = np.degrees(0.5 / run.scenario.array.aperture_wavelengths)
    gaps = np.flatnonzero(np.diff(table[:, 0]) > half_lobe_deg) + 1
    angles_deg, sinr, readable = np.insert(table, gaps, np.nan, axis=0).T
    receiver_deg = as_swept_deg(run, run.scenario.receiver.angle_deg)
    low_deg, high_deg = modelled.main or (receiver_deg, receiver_deg)
    expected = (low_deg - POSITIONER_ERROR_DEG, high_deg + POSITIONER_ERROR_DEG)
    return _beam(angles_deg, np.sqrt(sinr), readable > 0, expected)


def decodes(run: Run, point: Point, *, own: bool = False) -> bool:
    """The count decides. Where its interval leaves the question open, the measured SINR does.

    With `own`, a radio's own samples count, and not those with the scenario's noise.
    """
    if point.signal is None:
        return False
    errors = point.errors
    bits = point.bits
    sinr = point.signal.sinr
    if own and point.own:
        errors = point.own.errors
        bits = point.own.bits
        sinr = point.own.sinr
    low, high = binomial_interval(errors, bits)
    if low <= READABLE_BER < high:
        return bool(sinr >= readable_sinr(run.scenario))
    return high <= READABLE_BER


def _beam(
    angles_deg: FloatArray, amplitudes: FloatArray, readable: NDArray[np.bool_], expected: Span
) -> Beam:
    """An amplitude of 1 can just be read. An angle of NaN marks a gap."""
    angles_deg, amplitudes = np.pad(
        [angles_deg, amplitudes], [(0, 0), (1, 1)], constant_values=np.nan
    )

    def edge_deg(inside: int, outside: int) -> float:
        if not amplitudes[outside] < amplitudes[inside]:
            return float(angles_deg[inside])
        pair = [outside, inside]
        return float(np.interp(1, amplitudes[pair], angles_deg[pair]))

    main = None
    others = []
    cut_off = False
    for before, last in _runs(np.pad(readable, 1)):
        span = edge_deg(before + 1, before), edge_deg(last, last + 1)
        if span[0] > expected[1] or span[1] < expected[0]:
            others.append(span)
        elif main is None:
            main = span
            cut_off = bool(np.isnan(angles_deg[[before, last + 1]]).any())
    seen = bool(np.any((expected[0] <= angles_deg) & (angles_deg <= expected[1])))
    known = [(angles_deg[a + 1], angles_deg[b]) for a, b in _runs(~np.isnan(angles_deg))]
    return Beam(main, others, cut_off, seen, [(a, b) for a, b in known if a < b])


def _runs(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each run of true values, the index before it and its last. Both ends must be false."""
    return np.flatnonzero(np.diff(flags)).reshape(-1, 2)
