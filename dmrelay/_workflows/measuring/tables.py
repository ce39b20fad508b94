"""From soundings at a few angles to a table of the array's response."""

from collections.abc import Iterable, Sequence

import numpy as np

from dmrelay._model.channels import probe_gains, within_response
from dmrelay._model.guard import Span
from dmrelay._model.threats import guard_sectors
from dmrelay._results.positions import node_spans_deg, within
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, to_db
from dmrelay._workflows.measuring.soundings import Gains, steps_deg

# A table is interpolated linearly, which is off by (pi aperture step)^2 / 18: here -63 dB.
_ROW_DEG_WAVELENGTHS, _LONGEST_ROW_STEP_DEG = 2.0, 1.0
_COARSE_STEPS = 4  # away from the nodes, a table only serves plots and later scenarios
_MOST_ROWS = 4000
_POLYNOMIAL_POINTS = 6
_STOPS_SHORT_DEG = 1.0  # a positioner may miss the end of a span by this much


def needed_spans_deg(scenario: Scenario) -> list[Span]:
    """Every direction in which a node of the second hop may stand."""
    spans_deg = [*node_spans_deg(scenario), *(each.span_deg for each in guard_sectors(scenario))]
    return list(map(within_a_turn, spans_deg))


def within_a_turn(span_deg: Span) -> Span:
    """The same directions, under names from -360 to 360 degrees, as a table needs them."""
    low_deg, high_deg = span_deg
    turn_deg = 360 * ((high_deg > 360) - (low_deg < -360))
    return low_deg - turn_deg, high_deg - turn_deg


def interpolated(scenario: Scenario, sounded: Gains, step_deg: float) -> tuple[Gains, list[Span]]:
    """Fine rows wherever the soundings lie about `step_deg` apart or closer, and those spans."""
    angles_deg, ends_deg = np.sort([*sounded]), np.ravel(_with_source(scenario))
    gaps = np.flatnonzero(np.diff(angles_deg) > max(1.6 * step_deg, 1.1)) + 1
    rows, spans_deg = Gains(), []
    for known_deg in filter(len, np.split(angles_deg, gaps)):
        near = np.abs(ends_deg - np.clip(ends_deg, *known_deg[[0, -1]])) <= _STOPS_SHORT_DEG
        reach_deg = np.append(known_deg, ends_deg[near])
        spans_deg.append((float(reach_deg.min()), float(reach_deg.max())))
        at_deg = _apart(_row_angles_deg(scenario, spans_deg[-1]), known_deg)
        few_deg = _thinned(known_deg, min(step_deg, np.ptp(known_deg) / 2) / 2.5)
        gains = _interpolate(scenario, few_deg, np.array([sounded[a] for a in few_deg]), at_deg)
        rows |= zip(at_deg.tolist(), gains, strict=True)
    return rows | sounded, spans_deg


def between_probes(scenario: Scenario, sounded: Gains) -> Gains:
    """The scenario's array, corrected at each fixed probe and by a blend of those in between."""
    probes_deg, found = np.array([*sounded]), np.array([*sounded.values()])
    ideal = probe_gains(scenario, probes_deg)
    errors = np.divide(found, ideal, out=np.ones_like(found), where=ideal != 0)
    errors *= np.exp(-1j * np.angle(errors.sum(axis=1, keepdims=True)))
    ends_deg = np.append(needed_spans_deg(scenario), probes_deg)
    at_deg = _row_angles_deg(scenario, (ends_deg.min(), ends_deg.max()))
    at_deg = np.union1d(_apart(at_deg, probes_deg), probes_deg)
    if table := scenario.array.response:
        at_deg = at_deg[table.covers(at_deg)]
    blend = [np.interp(at_deg, probes_deg, error, period=360) for error in errors.T]
    return dict(
        zip(at_deg.tolist(), probe_gains(scenario, at_deg) * np.transpose(blend), strict=True)
    )


def modelled_rows(scenario: Scenario, spans_deg: Iterable[Span], known: Sequence[Span]) -> Gains:
    """The scenario's own gains over `spans_deg`, but for the directions that are `known`."""
    angles_deg = {a for span in spans_deg for a in _row_angles_deg(scenario, span).tolist()}
    lacking_deg = sorted(a for a in angles_deg if not within(known, a))
    return dict(zip(lacking_deg, probe_gains(scenario, lacking_deg), strict=True))


def as_table(name: str, rows: Gains) -> Response:
    return Response.from_rows(name, np.array([*rows]), np.array([*rows.values()]))


def level_db(scenario: Scenario, table: Response) -> float:
    """The table's gain to the receiver, over the path loss. A bench may level itself elsewhere."""
    sounded = float(np.linalg.norm(table.at(np.array([scenario.receiver.angle_deg]))))
    return to_db(sounded**2 / scenario.path_loss.gain(scenario.probe_distance_m))


def _with_source(scenario: Scenario) -> list[Span]:
    return [*needed_spans_deg(scenario), (scenario.source.angle_deg,) * 2]


def _row_angles_deg(scenario: Scenario, span_deg: Span) -> FloatArray:
    """Fine steps over the nodes, and coarse ones elsewhere, with the rows of a measured array."""
    aperture, (low_deg, high_deg) = max(scenario.array.aperture_wavelengths, 1e-3), span_deg
    step_deg = min(_ROW_DEG_WAVELENGTHS / aperture, _LONGEST_ROW_STEP_DEG)
    needed_deg = _with_source(scenario)
    step_deg = max(step_deg, sum(high - low for low, high in needed_deg) / _MOST_ROWS)
    fine_deg = np.concatenate([steps_deg(*span, step_deg) for span in needed_deg])
    coarse_deg = steps_deg(*span_deg, max(_COARSE_STEPS * step_deg, 360 / _MOST_ROWS))
    own_deg = table.angles_deg if (table := scenario.array.response) else np.empty(0)
    angles_deg = np.unique(np.concatenate([fine_deg, coarse_deg, own_deg]).clip(low_deg, high_deg))
    return np.asarray(angles_deg[np.diff(angles_deg, prepend=-np.inf) > 1e-5])


def _apart(angles_deg: FloatArray, others_deg: FloatArray) -> FloatArray:
    """Those angles that are none of the others."""
    others_deg = np.sort(others_deg)
    below, above = (np.searchsorted(others_deg, angles_deg + side) for side in (-1e-6, 1e-6))
    return np.asarray(angles_deg[below == above])


def _thinned(angles_deg: FloatArray, least_step_deg: float) -> FloatArray:
    """A polynomial through soundings that nearly coincide would magnify their noise."""
    kept_deg = [angles_deg[0]]
    for angle_deg in angles_deg[1:]:
        if min(angle_deg - kept_deg[-1], angles_deg[-1] - angle_deg) >= least_step_deg:
            kept_deg.append(angle_deg)
    return np.union1d(kept_deg, angles_deg[-1])


def _interpolate(
    scenario: Scenario, known_deg: FloatArray, gains: ComplexArray, at_deg: FloatArray
) -> ComplexArray:
    """The scenario's own gains, plus a local polynomial through what the soundings add to them."""
    gains = Response.from_rows("soundings", known_deg, gains).gains  # with one common phase
    ideal, ideal_at = (
        probe_gains(scenario, [within_response(scenario, angle_deg) for angle_deg in angles_deg])
        for angles_deg in (known_deg, at_deg)
    )
    scale = np.vdot(ideal, gains) / (np.linalg.norm(ideal) ** 2 or 1)
    count = min(_POLYNOMIAL_POINTS, len(known_deg))
    first = np.clip(np.searchsorted(known_deg, at_deg) - count // 2, 0, len(known_deg) - count)
    nearest = first[:, None] + np.arange(count)
    # Lagrange's weights: the product over k != j of (x - x_k) / (x_j - x_k).
    x, others = known_deg[nearest], ~np.eye(count, dtype=bool)
    apart = np.where(others, x[:, :, None] - x[:, None], 1)
    weights = np.prod((at_deg[:, None] - x)[:, None] / apart, axis=2, where=others)
    added = np.einsum("aj,ajn->an", weights, (gains - scale * ideal)[nearest])
    return np.asarray(scale * ideal_at + added)
