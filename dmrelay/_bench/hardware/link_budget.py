"""From the scenario's powers to the converters' scales, and the noise that makes up the rest."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import JsonValue

from dmrelay._bench.hardware.rig import Rig
from dmrelay._bench.hardware.sounding import Sounding
from dmrelay._errors import DeviceError
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._relay.source import source_symbols
from dmrelay._units import to_db

_NOTABLE_FADE_DB = 10.0


@dataclass(frozen=True)
class LinkBudget:
    """Powers are the scenario's, at the probe, for one symbol."""

    to_dac: float
    """From sqrt(mW) to the DACs' full scale: one factor for all elements and all frames."""
    from_adc: float
    sounding_mw: float
    bench_noise_mw: float
    probe_noise_mw: float

    @classmethod
    def measure(cls, rig: Rig, sounding: Sounding, model: Model, *, bench_noise: bool) -> Self:
        """Raises DeviceError if either hop is noisier than the scenario allows."""
        scenario = model.scenario
        to_dac = rig.amplitude / _strongest_element_mw(model) ** 0.5
        from_adc = 1 / (to_dac * sounding.level)
        own_mw = sounding.noise_power * from_adc**2
        budget = cls(
            to_dac=to_dac,
            from_adc=from_adc,
            sounding_mw=sounding_share_mw(scenario) * float(np.sum(np.abs(sounding.expected) ** 2)),
            bench_noise_mw=own_mw,
            probe_noise_mw=own_mw if bench_noise else scenario.power.noise_mw,
        )
        if budget.added_noise_mw < 0:
            raise DeviceError(
                f"the bench is too noisy for the scenario by {-budget.margin_db:.1f} dB: its SNR "
                f"is {budget.bench_snr_db:.1f} dB, and the scenario's {budget.probe_snr_db:.1f} "
                f"dB. Raise relay.tx_gain_db or {rig.hop.listener.role}.rx_gain_db, or measure at "
                "the bench's own SNR with --bench-noise." + _fade_remedy(rig)
            )
        if rig.first_hop:
            trial = Keystream.seeded("link budget")
            rig.first_hop(source_symbols(rig.layout, trial.bits(rig.layout.bits)), trial)
        return budget

    def for_design(self, rig: Rig, model: Model) -> Self:
        """Other weights need another back-off, and the bench's own noise scales with it."""
        to_dac = rig.amplitude / _strongest_element_mw(model) ** 0.5
        scale = self.to_dac / to_dac
        own_mw = self.bench_noise_mw * scale**2
        return replace(self, to_dac=to_dac, from_adc=self.from_adc * scale, bench_noise_mw=own_mw)

    @property
    def added_noise_mw(self) -> float:
        return self.probe_noise_mw - self.bench_noise_mw

    @property
    def bench_snr_db(self) -> float:
        return to_db(self.sounding_mw) - to_db(self.bench_noise_mw)

    @property
    def probe_snr_db(self) -> float:
        return to_db(self.sounding_mw) - to_db(self.probe_noise_mw)

    @property
    def margin_db(self) -> float:
        return self.bench_snr_db - self.probe_snr_db

    def record(self) -> dict[str, JsonValue]:
        return {
            "bench_snr_db": self.bench_snr_db,
            "probe_snr_db": self.probe_snr_db,
            "bench_noise_dbm": to_db(self.bench_noise_mw),
            "added_noise_dbm": to_db(self.added_noise_mw) if self.added_noise_mw > 0 else None,
            "full_scale_dbm": -2 * to_db(self.to_dac),
        }


def _fade_remedy(rig: Rig) -> str:
    lost_db = -2 * to_db(float(np.abs(rig.correction.gains).min())) if rig.correction else 0.0
    if lost_db < _NOTABLE_FADE_DB or not rig.bench.positioner:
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
