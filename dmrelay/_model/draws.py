"""The true channels from the relay, drawn at random. The solver and the model know none of this.

A simulated sweep runs on one draw, and a study's trials on many. Both come from `ChannelDraw`.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._model.channels import probe_gains
from dmrelay._model.impairments import element_gains, wiring
from dmrelay._model.multipath import Rays
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, from_db

CALIBRATED_AT = "probe"
"""The place of the antenna that calibrates the array. In a trial, that is the receiver."""

# A trial's node has one scattered wave, wherever it stands. A swept probe's changes smoothly,
# over about 10 degrees, so that nodes fade independently and soundings can still follow it.
_FADING_ORDERS = np.arange(-18, 19)
_ENTRIES_AT_ONCE = 1 << 16
_ROOM_COST, _GUARD_COST = 16, 64  # a trial holds about this many times the values of a plain one


class ChannelDraw:
    """An array with its element errors, in the scenario's room and fading, as `seed` has them.

    Gains are to the probe's distance, and equal `probe_gains` if nothing is drawn. Each `place`
    has its own echoes and fading. With a number of `trials`, each trial has its own array, and
    the last axis of the angles runs over them. `errors` replaces the seed's element errors.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int | str,
        trials: int | None = None,
        errors: Keystream | None = None,
    ) -> None:
        self.scenario, self.seed, self.arrays = scenario, seed, trials or 1
        errors, elements = errors or Keystream.seeded(seed, "elements"), scenario.array.elements
        self._element_gains = element_gains(scenario.impairments, errors, self.arrays, elements)
        self._wiring = wiring(scenario.impairments, elements)
        self._fading_orders = np.zeros(1) if trials else _FADING_ORDERS
        self._sizes, self._rays = scenario.room.sizes, dict[str, Rays]()
        if self._sizes:  # as on a bench, each element is corrected at the receiver's angle
            angle_deg = scenario.receiver.angle_deg
            found = self._rays_to(CALIBRATED_AT).gains(angle_deg)
            ideal, ones = self._ideal(angle_deg), np.ones_like(found)
            self._corrections = np.divide(ideal, found, out=ones, where=found != 0)

    def gains(self, angles_deg: ArrayLike, place: str = CALIBRATED_AT) -> ComplexArray:
        """From each of the relay's outputs to an antenna at each angle, shape (angles, N)."""
        return np.asarray(self.antennas(angles_deg, place) @ self._wiring * self._element_gains)

    def antennas(self, angles_deg: ArrayLike, place: str = CALIBRATED_AT) -> ComplexArray:
        """The same from each antenna, so without the scenario's impairments."""
        if self._sizes:
            gains = self._rays_to(place).gains(angles_deg) * self._corrections
        else:
            gains = self._ideal(angles_deg)
        if not (fading := self.scenario.fading):
            return gains
        rician_k = from_db(fading.rician_k_db)
        scattered = self._scattered(angles_deg, place)
        return np.asarray((rician_k**0.5 * gains + scattered) / (rician_k + 1) ** 0.5)

    def _scattered(self, angles_deg: ArrayLike, place: str) -> ComplexArray:
        """CN(0, g/N) at each element and each angle, as a Fourier series in the angle."""
        scenario, orders = self.scenario, self._fading_orders
        elements, draws = scenario.array.elements, Keystream.seeded(self.seed, "fading", place)
        gain = scenario.path_loss.gain(scenario.probe_distance_m) * from_db(scenario.array.gain_db)
        power = gain / elements / len(orders)
        terms = draws.gaussian(self.arrays, len(orders), elements).astype(complex) * power**0.5
        if len(orders) == 1:
            return np.asarray(terms[:, 0])
        return np.asarray(
            np.exp(1j * np.radians(np.atleast_1d(angles_deg))[..., None] * orders) @ terms[0]
        )

    def _ideal(self, angles_deg: ArrayLike) -> ComplexArray:
        angles_deg = np.atleast_1d(angles_deg)
        gains = probe_gains(self.scenario, angles_deg.ravel())
        return gains.reshape(*angles_deg.shape, gains.shape[1])

    def _rays_to(self, place: str) -> Rays:
        if place not in self._rays:
            self._rays[place] = Rays(self.scenario, self._sizes, self.seed, place, self.arrays)
        return self._rays[place]


def trial_draws(scenario: Scenario, trials: int, seed: int) -> Iterator[tuple[slice, ChannelDraw]]:
    """Independent arrays, in batches that fit the cache, each with the trials that it serves."""
    elements, errors = scenario.array.elements, Keystream.seeded(seed, "trials")
    errors.gaussian(elements)  # stored studies start after these, and resume on the same draws
    cost = _GUARD_COST if scenario.guard else _ROOM_COST if scenario.room.sizes else 1
    step = _ENTRIES_AT_ONCE // elements // cost or 1
    for start in range(0, trials, step):
        stop = min(start + step, trials)
        yield slice(start, stop), ChannelDraw(scenario, f"{seed}/{start}", stop - start, errors)
