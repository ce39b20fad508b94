"""Tests of whether one point's counts fit a predicted SINR, within the tolerances."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from dmrelay._model.channels import channels, within_response
from dmrelay._model.model import Model
from dmrelay._phy.frame import PAYLOAD_BLOCKS
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._results.node import NodePoint
from dmrelay._results.point import SINR_CEILING_DB, Point, Signal, binomial_interval, from_parts
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, from_db

RADIO_NULL_DB = -20.0
"""On radios a null's depth is the calibration's, so SINRs below this one count as equal."""
_RADIO_GAIN_ERROR = 0.03  # of each element: what 2 degrees of warm-up across the array can do

Band = tuple[float, float]
"""The lowest and the highest linear SINR."""


def sounding_error(scenario: Scenario, noise_mw: float, chips: float) -> float:
    """The standard deviation of a gain that was sounded with so many symbols."""
    return float(np.sqrt(noise_mw / (sounding_share_mw(scenario) * chips)))


@dataclass(frozen=True)
class Tolerances:
    """The errors of a healthy bench. Near a null, those of angle and gain matter most."""

    tolerance_db: float
    on_radios: bool = False
    angle_deg: float = 0.0
    table_error: float = 0.0
    """The standard deviation of each gain, where the model's array was itself sounded."""


@dataclass(frozen=True, eq=False)
class AgreementTest:
    """Compares a point's bit errors, and its SINR, with a band of predicted SINRs."""

    __test__ = False  # not for pytest

    model: Model
    noise_mw: float
    tolerances: Tolerances
    alpha: float
    """The chance of a false alarm in each of the two comparisons."""

    def modelled(self, point: Point, distance_m: float | None = None) -> Band:
        """What the scenario gives wherever the probe may truly stand."""
        scenario, tolerances = self.model.scenario, self.tolerances
        if not (tolerances.on_radios or tolerances.table_error):
            return point.sinr_model, point.sinr_model
        nearby_deg = point.reported_angle_deg + tolerances.angle_deg * np.linspace(-1, 1, 9)
        angles_deg = [within_response(scenario, angle_deg) for angle_deg in nearby_deg]
        loss, reference_m = scenario.path_loss, scenario.receiver.distance_m
        h = channels(scenario, angles_deg, distance_m or reference_m)
        scale = np.sqrt(loss.gain(distance_m or reference_m) / loss.gain(reference_m))
        low, high = self._band(h, self.noise_mw, tolerances.table_error * scale)
        return min(low, point.sinr_model), max(high, point.sinr_model)

    def sounded(self, signal: Signal) -> Band:
        """What the design gives on the channel and the noise that the same frames sounded."""
        h = from_parts(signal.gains).conj()[None]
        return self._band(h, signal.noise_mw or self.noise_mw, self.gain_error(signal))

    def gain_error(self, signal: Signal) -> float:
        """Points of an earlier release lack it, and get what the run's noise gives."""
        chips = signal.symbols / PAYLOAD_BLOCKS
        return signal.gain_error or sounding_error(self.model.scenario, self.noise_mw, chips)

    def passes(self, point: Point, band: Band) -> bool:
        if point.signal is None:
            return False
        low, high = self._widened(band)
        signal, deviations = point.signal, -ndtri(self.alpha / 2)
        spread = deviations * np.sqrt((2 + signal.sinr) / (4 * signal.symbols))
        if not np.sqrt(low) - spread <= np.sqrt(signal.sinr) <= np.sqrt(high) + spread:
            return False
        # The pilots' error rotates the constellation, in a deep null by any angle.
        error_power = -np.log(self.alpha) * signal.pilot_error_power
        modulation = self.model.scenario.waveform.constellation
        lowest, highest = modulation.ber_range(low, high, error_power)
        ber_low, ber_high = binomial_interval(point.errors, point.bits, self.alpha)
        return bool(ber_low <= highest and lowest <= ber_high)

    def passes_at_node(self, node: NodePoint) -> bool:
        """Some nodes have only an interval of SINR, and no BER to compare."""
        low, high = replace(self, noise_mw=node.noise_mw).modelled(node, node.distance_m)
        if first := node.first_slot:  # the band is for the relay's slot
            high += first.source_snr / (1 + first.jamming_snr)
        elif node.status == "ok":
            return self.passes(node, (low, high))
        measured = node.sinr_estimate(self.alpha / 2)
        return self.overlap((low, high), (measured.low, measured.high))

    def overlap(self, first: Band, second: Band) -> bool:
        low, high = self._widened(first)
        return low <= second[1] and second[0] <= high

    def _band(self, h: ComplexArray, noise_mw: float, gain_error: float) -> Band:
        """An error in each gain lets that share of everything that is sent through."""
        reach = gain_error * np.sqrt(-np.log(self.alpha))
        if self.tolerances.on_radios:
            reach += _RADIO_GAIN_ERROR * np.sqrt(np.mean(np.abs(h) ** 2))
        heard, sent = self.model.powers(h), self.model.element_powers.summed()
        sides = np.array([[-reach], [reach]])
        message = np.sqrt(heard.message_mw) + sides * np.sqrt(sent.message_mw)
        others = np.sqrt(heard.an_mw + heard.forwarded_noise_mw)
        others = others - sides * np.sqrt(sent.an_mw + sent.forwarded_noise_mw)
        sinr = np.maximum(message, 0) ** 2 / (np.maximum(others, 0) ** 2 + noise_mw)
        return float(sinr[0].min()), float(sinr[1].max())

    def _widened(self, band: Band) -> Band:
        tolerance = from_db(self.tolerances.tolerance_db)
        low, high = band[0] / tolerance, band[1] * tolerance
        low /= 1 + low / from_db(SINR_CEILING_DB)
        if self.tolerances.on_radios and low < from_db(RADIO_NULL_DB):
            low, high = 0.0, max(high, from_db(RADIO_NULL_DB))
        return low, high
