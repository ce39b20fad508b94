"""From the scenario's powers to the converters' scales, and the noise that makes up the rest."""

import logging

import numpy as np
from pydantic import JsonValue

from dmrelay._bench.hardware.rig import Rig
from dmrelay._bench.hardware.sounding import DEAD_DB, ArraySounding
from dmrelay._errors import DeviceError, option
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._relay.source import source_symbols
from dmrelay._units import from_db, to_db

_log = logging.getLogger(__name__)
_NOTABLE_FADE_DB = 10.0
_USELESS_NOISE_DB = 10.0  # above the scenario's


class LinkBudget:
    """Powers are the scenario's, at the probe, for one symbol.

    Making one raises DeviceError if either hop is noisier than the scenario allows. A fixed probe
    that hears nothing, or is far too noisy, is lost, and the others go on.
    """

    def __init__(self, rig: Rig, start: ArraySounding, model: Model, *, bench_noise: bool) -> None:
        scenario = model.scenario
        self._rig = rig
        self._role = rig.role
        self._sounding_mw = sounding_share_mw(scenario) * float(np.sum(np.abs(start.expected) ** 2))
        self.bench_noise = bench_noise
        self.load(model)
        soundings = {rig.hop.role_at(each.stop): each for each in rig.sound_fixed_probes()}
        soundings[rig.role] = start
        self.levels = {role: sounding.level for role, sounding in soundings.items()}
        """Each receiving radio's gain over the scenario's, as an amplitude."""
        self._noise_powers = {role: sounding.noise_power for role, sounding in soundings.items()}
        self.probe_noise_mw = scenario.power.noise_mw
        if bench_noise:  # all probes get the noise of the noisiest that is not broken
            most_mw = self.own_noise_mw(rig.role) / from_db(DEAD_DB)
            noises_mw = map(self.own_noise_mw, soundings)
            self.probe_noise_mw = max(noise_mw for noise_mw in noises_mw if noise_mw <= most_mw)
        for role in rig.plan.stops or [rig.role]:
            self._check_probe(role)
        if rig.first_hop:
            trial = Keystream.seeded("link budget")
            rig.first_hop(scenario, source_symbols(rig.layout, trial.bits(rig.layout.bits)), trial)

    def load(self, model: Model) -> None:
        """Other weights need another back-off, and the bench's own noise scales with it."""
        self.to_dac: float = self._rig.amplitude / _strongest_element_mw(model) ** 0.5
        """From sqrt(mW) to the DACs' full scale: one factor for all elements and all frames."""

    def level_change(self, sounding: ArraySounding) -> float:
        """By what factor the amplitude at a probe has changed."""
        return sounding.level / self.levels[self._rig.hop.role_at(sounding.stop)]

    def rescale(self, start: ArraySounding) -> None:
        """After a new calibration, which changed the array's amplitude at every probe."""
        change = self.level_change(start)
        self.levels = {role: level * change for role, level in self.levels.items()}

    def from_adc(self, role: str) -> float:
        """From a radio's full scale to sqrt(mW). A probe that was never usable gives 0."""
        return 1 / (self.to_dac * self.levels.get(role, np.inf))

    def own_noise_mw(self, role: str) -> float:
        return self._noise_powers.get(role, 0.0) * self.from_adc(role) ** 2

    def margin_db(self, role: str) -> float:
        """By how much a radio is quieter than a node of the scenario."""
        return to_db(self.probe_noise_mw) - to_db(self.own_noise_mw(role))

    def record(self) -> dict[str, JsonValue]:
        """The SNRs are those of the radio that first calibrated the array."""
        own_mw = self.own_noise_mw(self._role)
        added_mw = self.probe_noise_mw - own_mw
        return {
            "bench_snr_db": to_db(self._sounding_mw) - to_db(own_mw),
            "probe_snr_db": self._probe_snr_db,
            "bench_noise_dbm": to_db(own_mw),
            "added_noise_dbm": to_db(added_mw) if added_mw > 0 else None,
            "full_scale_dbm": -2 * to_db(self.to_dac),
            "gains_db": {role: 2 * to_db(level) for role, level in self.levels.items()},
            "margins_db": {role: self.margin_db(role) for role in self.levels},
        }

    @property
    def _probe_snr_db(self) -> float:
        return to_db(self._sounding_mw / self.probe_noise_mw)

    def _check_probe(self, role: str) -> None:
        radios = self._rig.radios
        if role not in self.levels:
            radios.lose_deaf(role)
            return
        allowed_db = 0.0 if role == self._role else _USELESS_NOISE_DB
        if self.margin_db(role) < -allowed_db:
            radios.lose(role, DeviceError(self._too_noisy(role)))
            del self.levels[role]
        elif self.margin_db(role) < 0:
            _log.warning("%s Its SINR will read low.", self._too_noisy(role))

    def _too_noisy(self, role: str) -> str:
        rig = self._rig
        short_db = -self.margin_db(role)
        message = (
            f"{rig.radios.all[role]}: the bench is too noisy for the scenario by {short_db:.1f} "
            f"dB: its SNR is {self._probe_snr_db - short_db:.1f} dB, and the scenario's "
            f"{self._probe_snr_db:.1f} dB. Raise relay.tx_gain_db or {role}.rx_gain_db"
        )
        if not self.bench_noise:
            message += f", or measure at the bench's own SNR with {option('bench_noise')}"
        if rig.correction and rig.hop.in_air:
            lost_db = -2 * to_db(float(np.abs(rig.correction.gains).min()))
            if lost_db >= _NOTABLE_FADE_DB:
                message += (
                    f". One element fades at {rig.place.angle_deg:g} degrees, so the calibration "
                    f"turned others down by {lost_db:.0f} dB: move the probe a little, or set "
                    "another calibration_angle_deg"
                )
        return f"{message}."


def _strongest_element_mw(model: Model) -> float:
    """The most that an element sends in any part of a frame: sounding, pilots or payload."""
    powers = model.element_powers
    forwarded_mw = powers.message_mw + powers.forwarded_noise_mw
    # The pilots take the AN's power too, and share it out as the message does.
    pilots_mw = powers.total_mw.sum() * forwarded_mw.max() / max(forwarded_mw.sum(), 1e-300)
    return float(max(sounding_share_mw(model.scenario), powers.total_mw.max(), pilots_mw))
