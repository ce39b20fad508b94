"""Which elements the soundings show to be at fault."""

from collections.abc import Sequence

import numpy as np

from dmrelay._array.channels import channels, within_response
from dmrelay._experiment.point import Point, from_parts
from dmrelay._scenario import Scenario
from dmrelay._units import to_db

_GAIN_ERROR_DB, _PHASE_ERROR_DEG, _DEAD_DB = 0.5, 3.0, -20.0
_COHERENCE = 0.9
_MOST_NAMED = 8


def element_faults(scenario: Scenario, points: Sequence[Point]) -> list[str]:
    """Compare each element's sounded gain with the scenario's, over all angles."""
    locked = [(p.reported_angle_deg, from_parts(p.signal.gains)) for p in points if p.signal]
    sounded = np.array([gains for _, gains in locked])
    expected = channels(
        scenario, [within_response(scenario, angle) for angle, _ in locked], 1.0
    ).conj()

    # A sounding's common phase is arbitrary, and cancels in products between elements.
    ratios = sounded * expected.conj()
    products = ratios.T @ ratios.conj()
    coherence = np.abs(products) / np.maximum(np.abs(ratios).T @ np.abs(ratios), 1e-300)
    reference = int(coherence.sum(axis=1).argmax())
    phases_deg = np.degrees(np.angle(products[:, reference]))
    gains_db = to_db(np.sum(np.abs(sounded) ** 2, 0)) - to_db(np.sum(np.abs(expected) ** 2, 0))

    alive = gains_db > gains_db.max() + _DEAD_DB
    in_place = alive & (coherence[reference] > _COHERENCE)
    faults = [f"Element {n} is silent." for n in np.flatnonzero(~alive)]
    faults += [
        f"Element {n} does not follow the angle as its place in the array says: swapped cables?"
        for n in np.flatnonzero(alive & ~in_place)
    ]
    if in_place.any():
        gains_db -= np.median(gains_db[in_place])
        phases_deg -= np.median(phases_deg[in_place])
        wrong = (np.abs(gains_db) > _GAIN_ERROR_DB) | (np.abs(phases_deg) > _PHASE_ERROR_DEG)
        faults += [
            f"Element {n} is off by {gains_db[n]:+.1f} dB and {phases_deg[n]:+.0f} degrees."
            for n in np.flatnonzero(in_place & wrong)
        ]
    return faults[:_MOST_NAMED]
