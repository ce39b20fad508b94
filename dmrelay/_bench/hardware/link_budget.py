"""From the scenario's powers to the converters' scales, and the noise that makes up the rest."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import JsonValue

from dmrelay._bench.drivers.interface import Device
from dmrelay._bench.hardware.rig import Rig
from dmrelay._bench.hardware.sounding import DEAD_DB, Sounding
from dmrelay._errors import DeviceError, option
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._relay.source import source_symbols
from dmrelay._units import from_db, to_db

_log = logging.getLogger(__name__)
_NOTABLE_FADE_DB = _USELESS_NOISE_DB = 10.0


@dataclass(frozen=True)
class LinkBudget:
    """Powers are the scenario's, at the probe, for one symbol."""

    to_dac: float
    """From sqrt(mW) to the DACs' full scale: one factor for all elements and all frames."""
    role: str
    """The radio that calibrated the array. The SNRs are its own."""
    levels: Mapping[str, float]
    """Each receiving radio's gain over the scenario's, as an amplitude."""
    noise_powers: Mapping[str, float]
    """Each receiving radio's noise, in units of its ADC's full scale."""
    sounding_mw: float
    probe_noise_mw: float
    bench_noise: bool

    @classmethod
    def measure(cls, rig: Rig, start: Sounding, model: Model, *, bench_noise: bool) -> Self:
        """Raises DeviceError if either hop is noisier than the scenario allows.

        A fixed probe that hears nothing, or is far too noisy, is lost, and the others go on.
        """
        scenario, hop = model.scenario, rig.hop
        soundings = {hop.role_at(s.angle_deg): s for s in [start, *rig.sound_other_probes()]}
        budget = cls(
            to_dac=rig.amplitude / _strongest_element_mw(model) ** 0.5,
            role=rig.role,
            levels={role: each.level for role, each in soundings.items()},
            noise_powers={role: each.noise_power for role, each in soundings.items()},
            sounding_mw=sounding_share_mw(scenario) * float(np.sum(np.abs(start.expected) ** 2)),
            probe_noise_mw=scenario.power.noise_mw,
            bench_noise=bench_noise,
        )
        if bench_noise:  # all probes get the noise of the noisiest that is not broken
            most_mw = budget.own_noise_mw(rig.role) / from_db(DEAD_DB)
            noises_mw = [mw for mw in map(budget.own_noise_mw, soundings) if mw <= most_mw]
            budget = replace(budget, probe_noise_mw=max(noises_mw))
        for role in rig.bench.fixed_probes or [rig.role]:
            if role in rig.radios.lost:
                continue
            if role not in soundings:
                rig.radios.lose(role, deaf(rig.radios.all[role]))
            elif budget.margin_db(role) < (0 if role == rig.role else -_USELESS_NOISE_DB):
                rig.radios.lose(role, budget._too_noisy(rig, role))
            elif budget.margin_db(role) < 0:
                _log.warning("%s Its SINR will read low.", budget._too_noisy(rig, role))
        if rig.first_hop:
            trial = Keystream.seeded("link budget")
            rig.first_hop(source_symbols(rig.layout, trial.bits(rig.layout.bits)), trial)
        usable = {
            role: level for role, level in budget.levels.items() if role not in rig.radios.lost
        }
        return replace(budget, levels=usable)

    def for_design(self, rig: Rig, model: Model) -> Self:
        """Other weights need another back-off, and the bench's own noise scales with it."""
        return replace(self, to_dac=rig.amplitude / _strongest_element_mw(model) ** 0.5)

    def rescaled(self, change: float) -> Self:
        """After a new calibration, which changed the array's amplitude by this factor."""
        return replace(self, levels={role: level * change for role, level in self.levels.items()})

    def from_adc(self, role: str) -> float:
        """From a radio's full scale to sqrt(mW). A probe that was never heard gives 0."""
        return 1 / (self.to_dac * self.levels.get(role, np.inf))

    def own_noise_mw(self, role: str) -> float:
        return self.noise_powers.get(role, 0.0) * self.from_adc(role) ** 2

    def margin_db(self, role: str) -> float:
        """By how much a radio is quieter than a node of the scenario."""
        return to_db(self.probe_noise_mw) - to_db(self.own_noise_mw(role))

    def record(self) -> dict[str, JsonValue]:
        own_mw = self.own_noise_mw(self.role)
        added_mw = self.probe_noise_mw - own_mw
        return {
            "bench_snr_db": to_db(self.sounding_mw) - to_db(own_mw),
            "probe_snr_db": to_db(self.sounding_mw) - to_db(self.probe_noise_mw),
            "bench_noise_dbm": to_db(own_mw),
            "added_noise_dbm": to_db(added_mw) if added_mw > 0 else None,
            "full_scale_dbm": -2 * to_db(self.to_dac),
            "gains_db": {role: 2 * to_db(level) for role, level in self.levels.items()},
            "margins_db": {role: self.margin_db(role) for role in self.levels},
        }

    def _too_noisy(self, rig: Rig, role: str) -> DeviceError:
        short_db = -self.margin_db(role)
        remedy = f"Raise relay.tx_gain_db or {role}.rx_gain_db"
        if not self.bench_noise:
            remedy += f", or measure at the bench's own SNR with {option('bench_noise')}"
        snr_db = to_db(self.sounding_mw) - to_db(self.probe_noise_mw)
        return DeviceError(
            f"{rig.radios.all[role]}: the bench is too noisy for the scenario by {short_db:.1f} "
            f"dB: its SNR is {snr_db - short_db:.1f} dB, and the scenario's {snr_db:.1f} dB. "
            f"{remedy}.{_fade_remedy(rig)}"
        )


def deaf(probe: Device) -> DeviceError:
    return DeviceError(
        f"{probe} hears no frame. Check its antenna, and raise {probe.role}.rx_gain_db."
    )


def _fade_remedy(rig: Rig) -> str:
    lost_db = -2 * to_db(float(np.abs(rig.correction.gains).min())) if rig.correction else 0.0
    if lost_db < _NOTABLE_FADE_DB or not rig.hop.in_air:
        return ""
    return (
        f" One element fades at {rig.angle_deg:g} degrees, so the calibration turned others down "
        f"by {lost_db:.0f} dB: move the probe a little, or set another calibration_angle_deg."
    )


def _strongest_element_mw(model: Model) -> float:
    """The most that an element sends in any part of a frame: sounding, pilots or payload."""
    powers = model.element_powers
    forwarded_mw = powers.message_mw + powers.forwarded_noise_mw
    # The pilots take the AN's power too, and share it out as the message does.
    pilots_mw = powers.total_mw.sum() * forwarded_mw.max() / max(forwarded_mw.sum(), 1e-300)
    return float(max(sounding_share_mw(model.scenario), powers.total_mw.max(), pilots_mw))
