"""The true channels from the relay, drawn at random. The solver and the model know none of this.

A simulated sweep runs on one draw, and a study's trials on many. Both come from `ChannelDraw`.
"""

import copy
from collections.abc import Iterator

import numpy as np

from dmrelay._model.channels import channel_of
from dmrelay._model.impairments import element_gains, wiring
from dmrelay._model.multipath import Rays
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, from_db

CALIBRATED_AT = "probe"
"""The name of the antenna that calibrates the array. In a trial, that is the receiver."""

# A trial's node has one scattered wave, wherever it stands. A swept probe's changes smoothly,
# over about 10 degrees, so that nodes fade independently and soundings can still follow it.
_FADING_ORDERS = np.arange(-18, 19)
_ENTRIES_AT_ONCE = 1 << 16
# A trial holds about this many times the values of a plain one.
_ROOM_COST = 16
_GUARD_COST = 64


class ChannelDraw:
    """A `Channel` with element errors, in the scenario's room and fading, as `seed` has them.

    It equals the scenario's channel if nothing is drawn. With a number of `trials`, each trial has
    its own array, and the last axis of the places runs over them. `errors` replaces the seed's
    element errors.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int | str,
        trials: int | None = None,
        errors: Keystream | None = None,
    ) -> None:
        self.scenario = scenario
        self.seed = seed
        self.arrays = trials or 1
        self.antenna = CALIBRATED_AT
        errors = errors or Keystream.seeded(seed, "elements")
        elements = scenario.array.elements
        self._channel = channel_of(scenario)
        self._element_gains = element_gains(scenario.impairments, errors, self.arrays, elements)
        self._wiring = wiring(scenario.impairments, elements)
        self._fading_orders = np.zeros(1) if trials else _FADING_ORDERS
        self._sizes = scenario.room.sizes
        self._rays: dict[str, Rays] = {}
        if self._sizes:  # as on a bench, each element is corrected at the receiver
            receiver = Places.of([scenario.receiver.place])
            found = self._own_rays().gains(receiver)
            ideal = self._channel.gains(receiver)
            self._corrections = np.divide(ideal, found, out=np.ones_like(found), where=found != 0)

    def at(self, antenna: str) -> "ChannelDraw":
        """The same array, heard by an antenna of this name with its own echoes and fading."""
        draw = copy.copy(self)
        draw.antenna = antenna
        return draw

    def gains(self, places: Places) -> ComplexArray:
        """From each of the relay's outputs to each place."""
        return np.asarray(self.antenna_gains(places) @ self._wiring * self._element_gains)

    def antenna_gains(self, places: Places) -> ComplexArray:
        """The same from each of the relay's antennas, so without the scenario's impairments."""
        if self._sizes:
            gains = self._own_rays().gains(places) * self._corrections
        else:
            gains = self._channel.gains(places)
        if self.scenario.fading is None:
            return gains
        rician_k = from_db(self.scenario.fading.rician_k_db)
        return np.asarray((rician_k**0.5 * gains + self._scattered(places)) / (rician_k + 1) ** 0.5)

    def _scattered(self, places: Places) -> ComplexArray:
        """CN(0, g/N) at each element and each place, as a Fourier series in the angle."""
        array = self.scenario.array
        orders = self._fading_orders
        draws = Keystream.seeded(self.seed, "fading", self.antenna)
        terms = draws.gaussian(self.arrays, len(orders), array.elements).astype(complex)
        if len(orders) == 1:
            series = terms[:, 0]
        else:
            series = np.exp(1j * np.radians(places.angles_deg)[..., None] * orders) @ terms[0]
        gain = self.scenario.path_loss.gain(places.distances_m) * from_db(array.gain_db)
        return np.asarray(series * np.sqrt(gain / array.elements / len(orders))[..., None])

    def _own_rays(self) -> Rays:
        if self.antenna not in self._rays:
            rays = Rays(self.scenario, self._sizes, self.seed, self.antenna, self.arrays)
            self._rays[self.antenna] = rays
        return self._rays[self.antenna]


def trial_draws(scenario: Scenario, trials: int, seed: int) -> Iterator[tuple[slice, ChannelDraw]]:
    """Independent arrays, in batches that fit the cache, each with the trials that it serves."""
    errors = Keystream.seeded(seed, "trials")
    step = _ENTRIES_AT_ONCE // scenario.array.elements
    if scenario.guard:
        step //= _GUARD_COST
    elif scenario.room.sizes:
        step //= _ROOM_COST
    for start in range(0, trials, step):
        stop = min(start + step, trials)
        yield slice(start, stop), ChannelDraw(scenario, f"{seed}/{start}", stop - start, errors)
