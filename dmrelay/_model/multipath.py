"""The rays from each element to a far antenna: the direct one, and the echoes."""

from collections.abc import Mapping

import numpy as np

from dmrelay._model.channels import channel_of, curvatures_at, spherical_waves
from dmrelay._model.impairments import coupling_matrix
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.array.patterns import patch_amplitude
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import DB_PER_NEPER, LIGHT_M_PER_S, ComplexArray, FloatArray, from_db

# Estimates for a desk-top bench in an office.
_USUAL_FREQUENCY_HZ = 2450e6
_USUAL_RANGE_M = 2.0
_USUAL_ECHOES = 6
_USUAL_ECHO_DB = -8.0
_USUAL_DELAY_NS = 40.0
_ECHO_SPREAD_DB = 7.0  # from the strongest echo to the weakest
_FIRST_ECHO_SHARE = 1 / 8  # of the last echo's delay
_WALL_OFFSETS_DEG = (20.0, 340.0)  # from the direct ray
_RIPPLE_ORDERS = np.arange(1, 7)  # cycles in a whole turn


class Rays:
    """The array turns, while the far antenna and the walls stand still.

    `sizes` are those of `Room.sizes`. `seed` fixes the elements' errors, and with the name of the
    far `antenna` the echoes: two antennas share the first, and not the second. With several
    `rooms`, each is drawn independently, and the last axis of the places runs over them.
    """

    def __init__(
        self,
        scenario: Scenario,
        sizes: Mapping[str, float],
        seed: int | str,
        antenna: str = "probe",
        rooms: int = 1,
    ) -> None:
        self._scenario = scenario
        self._sizes = sizes
        orders = len(_RIPPLE_ORDERS)
        self._wavelength_m = LIGHT_M_PER_S / frequency_hz(scenario)
        self._nominal = scenario.array.element_positions_wavelengths @ [1, 1j]  # x + jy

        draws = Keystream.seeded(seed, "antennas")
        stretch = 1 + sizes.get("spacing_error_percent", 0) / 100
        positions = (self._nominal - self._nominal.mean()) * stretch
        off_axis = sizes.get("axis_offset_m", 0.0) / self._wavelength_m
        self._positions = positions + off_axis * _phasors(draws, rooms, 1, 1)
        deviation = sizes.get("ripple_db", 0.0) / DB_PER_NEPER / np.sqrt(orders)
        self._ripple = deviation * _phasors(draws, rooms, 2 * orders, scenario.array.elements)
        self._coupling = coupling_matrix(positions, sizes.get("coupling_db"))
        self._draw_echoes(Keystream.seeded(seed, "echoes", antenna), rooms)

    def at(self, places: Places) -> ComplexArray:
        """Each ray's gain at the centre frequency, shape (places, rays, N). The direct is first."""
        leaving_deg = places.angles_deg[..., None] + self._offsets_deg
        # Directions are x + jy too, and shorter than 1 where a ray climbs or falls.
        level = np.exp(1j * np.radians(leaving_deg))[..., None]
        direction = level * self._level_shares[:, None]
        leads = (self._positions * direction.conj()).real
        gains = self._strengths[..., None] * self._patterns(level, direction)
        waves = np.exp(2j * np.pi * leads)
        curvatures = self._curvatures(places)
        waves[..., 0, :] = spherical_waves(self._positions[:, 0], places.angles_deg, curvatures)
        gains *= waves * np.exp(-2j * np.pi * (self._nominal * level.conj()).real)
        gains *= self._ideal(leaving_deg, places.distances_m[..., None])
        return np.asarray(gains @ self._coupling)

    def gains(self, places: Places) -> ComplexArray:
        """All rays together, which makes this a `Channel`."""
        return np.asarray(self.at(places).sum(axis=-2))

    def _curvatures(self, places: Places) -> FloatArray:
        """One over the direct ray's range in wavelengths. A measured response has its own in it."""
        array = self._scenario.array
        if "range_m" in self._sizes:
            return np.asarray(self._wavelength_m / self._sizes["range_m"])
        if array.response:
            return np.zeros(())
        return curvatures_at(array, places)

    def _draw_echoes(self, draws: Keystream, rooms: int) -> None:
        sizes = self._sizes
        count = int(sizes.get("echoes", _USUAL_ECHOES if "echo_db" in sizes else 0))
        levels_db = sizes.get("echo_db", _USUAL_ECHO_DB) - np.linspace(0, _ECHO_SPREAD_DB, count)
        last_s = sizes.get("echo_delay_ns", _USUAL_DELAY_NS) * 1e-9
        delays_s = last_s * np.linspace(_FIRST_ECHO_SHARE, 1, count)
        shares = np.angle(_phasors(draws, rooms, count)) / (2 * np.pi) + 0.5
        offsets_deg = np.interp(shares, (0, 1), _WALL_OFFSETS_DEG)
        level_shares = np.ones(count)
        if count > 2:  # the floor and the ceiling are nearest, and their delays tell how steep
            range_m = sizes.get("range_m", _USUAL_RANGE_M)
            offsets_deg[:, :2] = 0
            level_shares[:2] = range_m / (range_m + LIGHT_M_PER_S * delays_s[:2])
        self.delays_s = np.append(0.0, delays_s)
        """How much later than the direct ray each arrives."""
        self._offsets_deg = np.insert(offsets_deg, 0, 0, axis=1)
        self._level_shares = np.append(1, level_shares)
        strengths = from_db(levels_db / 2) * _phasors(draws, rooms, count)
        self._strengths = np.insert(strengths, 0, 1, axis=1)

    def _patterns(self, level: ComplexArray, direction: ComplexArray) -> ComplexArray:
        harmonics = level ** np.concatenate([_RIPPLE_ORDERS, -_RIPPLE_ORDERS])
        patterns = np.exp(harmonics @ self._ripple)
        array = self._scenario.array
        has_pattern = array.response or array.pattern != "isotropic"
        exponent = self._sizes.get("patch_exponent")
        if exponent and not has_pattern:
            front = np.maximum(direction.imag, 0) ** exponent
            patterns *= np.maximum(front, patch_amplitude(-90.0))
        return np.asarray(patterns)

    def _ideal(self, angles_deg: FloatArray, distances_m: FloatArray) -> ComplexArray:
        """The scenario's own plane waves. Beyond a measured table its nearer end stands in."""
        table = self._scenario.array.response
        if table:
            angles_deg = np.vectorize(table.nearest_covered_deg, otypes=[float])(angles_deg)
        places = Places.on_arc(angles_deg, distances_m, curvature=0)
        return channel_of(self._scenario).gains(places)


def frequency_hz(scenario: Scenario) -> float:
    """The frequency at which a room's metres become wavelengths."""
    return scenario.array.frequency_hz or _USUAL_FREQUENCY_HZ


def _phasors(draws: Keystream, *shape: int) -> ComplexArray:
    return np.asarray(np.exp(1j * np.angle(draws.gaussian(*shape).astype(complex))))
