"""Whether a run's counts fit the model, and if not, in which of two parts the gap lies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from dmrelay._results.diagnosis import Diagnosis, diagnose
from dmrelay._results.node import NodePoint
from dmrelay._results.point import SINR_CEILING_DB, Point, binomial_interval, from_parts
from dmrelay._results.run import Run, modelled_gains, number_of, swept_gains
from dmrelay._units import ComplexArray, from_db

FALSE_ALARM = 1e-3
"""The chance that a healthy sweep fails, shared among all its tests."""
RADIO_NULL_DB = -20.0
"""On radios a null's depth is the calibration's, so SINRs below this one count as equal."""
_RADIO_GAIN_ERROR = 0.03  # of each element: what 2 degrees of warm-up across the array can do

Band = tuple[float, float]
"""The lowest and the highest linear SINR."""


@dataclass(frozen=True, eq=False)
class ModelCheck:
    """Holds each point's bit errors, and its SINR, against a band of predicted SINRs.

    The band allows for the errors of a healthy bench. Near a null, those of angle and gain matter
    most. `angle_error_deg` is how far a probe may stand from the angle that it reports.
    """

    run: Run
    angle_error_deg: float = 0.0

    @cached_property
    def failed(self) -> list[Point]:
        """The swept points that are off the model, or that have no lock."""
        return [point for point in self.run.points if not self._passes(point, self._band(point))]

    @cached_property
    def off(self) -> list[Point]:
        """Those of them that have a lock."""
        return [point for point in self.failed if point.signal]

    @cached_property
    def nodes_off(self) -> list[NodePoint]:
        return [node for node in self.run.nodes if node.heard and not self._passes_at_node(node)]

    def faulty_parts(self) -> tuple[bool, bool]:
        """Whether the signal chain is at fault, and whether the array is.

        The model on the sounded channel splits each gap in two. The larger part is always blamed,
        and the smaller one too if it fails a test of its own.
        """
        chain_gap = array_gap = 0.0
        chain_fails = array_fails = False
        for point in self.off:
            signal = point.signal
            assert signal
            gains = from_parts(signal.gains)[None]
            sounded = self._band_on(gains, signal.noise_mw, signal.gain_error)
            chain_gap += sinr_gap(signal.sinr_sounded, signal.sinr)
            array_gap += sinr_gap(signal.sinr_sounded, point.sinr_model)
            chain_fails |= not self._passes(point, sounded)
            array_fails |= not self._overlap(self._band(point), sounded)
        return chain_fails or chain_gap > array_gap, array_fails or array_gap > chain_gap

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """How the gains that the swept frames sounded differ from the scenario's."""
        gains = swept_gains(self.run)
        if not gains:
            return Diagnosis()
        gain_error = max(point.signal.gain_error for point in self.run.points if point.signal)
        return diagnose(self.run.scenario, gains, gain_error)

    @cached_property
    def _alpha(self) -> float:
        """The chance of a false alarm in each of a point's two comparisons."""
        return FALSE_ALARM / (2 * max(len(self.run.points), len(self.run.nodes)))

    def _band(self, point: Point) -> Band:
        """What the scenario gives wherever the probe may truly stand."""
        run = self.run
        scenario = run.scenario
        adaptation = run.record.adaptation
        if not (run.record.on_radios or adaptation):
            return point.sinr_model, point.sinr_model
        if isinstance(point, NodePoint):
            place = point.place(scenario)
            gain = point.gain
        else:
            place = run.swept[number_of(run, point)]
            gain = 1.0
        nearby_deg = point.reported_angle_deg + self.angle_error_deg * np.linspace(-1, 1, 9)
        gains = modelled_gains(run, place, nearby_deg) * gain**0.5
        gain_error = 0.0
        if adaptation:
            loss = scenario.path_loss
            gain *= loss.gain(place.distance_m) / loss.gain(scenario.probe_distance_m)
            gain_error = adaptation.gain_error * gain**0.5
        low, high = self._band_on(gains, run.probe_noise_mw, gain_error)
        return min(low, point.sinr_model), max(high, point.sinr_model)

    def _band_on(self, gains: ComplexArray, noise_mw: float, gain_error: float) -> Band:
        """An error in each gain lets that share of everything that is sent through."""
        reach = gain_error * np.sqrt(-np.log(self._alpha))
        if self.run.record.on_radios:
            reach += _RADIO_GAIN_ERROR * np.sqrt(np.mean(np.abs(gains) ** 2))
        heard = self.run.model.sent.powers(gains)
        sent = self.run.model.element_powers.summed()
        sides = np.array([[-reach], [reach]])
        message = np.sqrt(heard.message_mw) + sides * np.sqrt(sent.message_mw)
        others = np.sqrt(heard.an_mw + heard.forwarded_noise_mw)
        others = others - sides * np.sqrt(sent.an_mw + sent.forwarded_noise_mw)
        sinr = np.maximum(message, 0) ** 2 / (np.maximum(others, 0) ** 2 + noise_mw)
        return float(sinr[0].min()), float(sinr[1].max())

    def _passes(self, point: Point, band: Band) -> bool:
        signal = point.signal
        if signal is None:
            return False
        low, high = self._widened(band)
        spread = -ndtri(self._alpha / 2) * np.sqrt((2 + signal.sinr) / (4 * signal.symbols))
        if not np.sqrt(low) - spread <= np.sqrt(signal.sinr) <= np.sqrt(high) + spread:
            return False
        # The pilots' error rotates the constellation, in a deep null by any angle.
        error_power = -np.log(self._alpha) * signal.pilot_error_power
        lowest, highest = self.run.scenario.waveform.constellation.ber_range(low, high, error_power)
        ber_low, ber_high = binomial_interval(point.errors, point.bits, self._alpha)
        return bool(ber_low <= highest and lowest <= ber_high)

    def _passes_at_node(self, node: NodePoint) -> bool:
        """Some nodes have only an interval of SINR, and no BER to compare."""
        low, high = self._band(node)
        if node.first_slot:  # the band is for the relay's slot
            high += node.first_slot.source_snr / (1 + node.first_slot.jamming_snr)
        elif node.status == "ok":
            return self._passes(node, (low, high))
        measured = node.sinr_estimate(self._alpha / 2)
        return self._overlap((low, high), (measured.low, measured.high))

    def _overlap(self, predicted: Band, found: Band) -> bool:
        low, high = self._widened(predicted)
        return low <= found[1] and found[0] <= high

    def _widened(self, band: Band) -> Band:
        tolerance = from_db(self.run.record.tolerance_db)
        low = band[0] / tolerance
        high = band[1] * tolerance
        low /= 1 + low / from_db(SINR_CEILING_DB)
        if self.run.record.on_radios and low < from_db(RADIO_NULL_DB):
            return 0.0, max(high, from_db(RADIO_NULL_DB))
        return low, high


def sinr_gap(first: float, second: float) -> float:
    """Like dB between strong signals, and like amplitudes between weak ones, where dB mislead."""
    levels = np.arcsinh(3 * np.sqrt(np.minimum([first, second], from_db(SINR_CEILING_DB))))
    return float(np.ptp(levels))
