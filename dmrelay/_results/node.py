"""The result at one node, and how far its SINR and its power can be trusted."""

from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.special import ndtri

from dmrelay._model.first_slot import both_slots
from dmrelay._results.point import SINR_CEILING_DB, Point
from dmrelay._results.positions import NodePosition
from dmrelay._units import FloatArray, from_db, to_db

_NOISE_ERROR = 0.1  # of a bench's own noise, which is measured once, before the sweep
_SHARES_RAD = np.linspace(0, np.pi / 2, 33)


@dataclass(frozen=True)
class Estimate:
    """A measured value between two limits."""

    low: float
    value: float
    high: float


def limit_deviations(alpha: float) -> tuple[float, float]:
    """How far a gain's true size may be below and above the measured one, in standard deviations.

    In a null, noise can only add to the size, with Rayleigh's longer tail.
    """
    return -float(np.sqrt(-2 * np.log(alpha))), -float(ndtri(alpha))


class ReceivedPowers(BaseModel):
    """A payload's powers, scaled to the node's distance."""

    model_config = ConfigDict(frozen=True, validate_by_name=True, serialize_by_alias=True)

    message_mw: float
    interference_mw: float = Field(alias="disturbance_mw")
    """The AN, the forwarded noise and `noise_mw`."""
    noise_mw: float
    """The probe's noise in the samples, which need not be the node's."""
    boost_db: float = Field(alias="nearer_db")
    """By how much the signal was raised, so that the probe could measure it."""

    @property
    def disturbance_mw(self) -> float:
        """`interference_mw`, under its stored name."""
        return self.interference_mw

    @property
    def nearer_db(self) -> float:
        """`boost_db`, under its stored name."""
        return self.boost_db


class FirstSlot(BaseModel):
    """What an eavesdropper hears of the source and of the jamming, with `[first_hop]`."""

    model_config = ConfigDict(frozen=True)

    source_snr: float
    jamming_snr: float
    forwarded_jamming_mw: float
    """The part of the relay's signal that is the same jamming, on the sounded channel."""
    other_interference_mw: float
    """The AN and the forwarded noise, on the sounded channel."""
    counted_sinr: float | None = None
    """Of the two slots' combined samples. None if the first slot is only computed."""

    def added_to(self, relayed: Estimate, noise_mw: float) -> Estimate:
        """The SINR over both slots, computed from the one that was measured in the relay's."""
        jamming = self.forwarded_jamming_mw / max(self.other_interference_mw + noise_mw, 1e-300)

        def both(sinr: float) -> float:
            parts = np.array([self.source_snr, self.jamming_snr, sinr * (1 + jamming), jamming])
            return float(both_slots(*parts)) if sinr < np.inf else sinr

        return Estimate(*map(both, astuple(relayed)))


class NodePoint(Point, NodePosition):
    """A `Point` at a node's own angle and distance: one row of `nodes.csv`.

    With `[first_hop]`, an eavesdropper's counts and SINRs are for both slots together.

    Attributes:
        noise_mw: The node's own noise, which its SINR and the model's are for.
        level_error_db: What the bench and the receiver may add to the sampling error.
        reached: Whether a probe could be put there.
        heard: The powers that arrived from the relay, or None if the node was not measured.
        first_slot: What it hears of the source, or None if it does not hear the source.
    """

    noise_mw: float
    level_error_db: float
    reached: bool = True
    heard: ReceivedPowers | None
    first_slot: FirstSlot | None = None

    @property
    def status(self) -> Literal["ok", "scaled", "bound", "computed", "no-lock", "out-of-reach"]:
        """How the node was measured. Only "ok" has a BER, and `docs/secrecy.md` has the rest."""
        if self.heard is None:
            return "no-lock" if self.reached else "out-of-reach"
        if self.heard.boost_db:
            return "scaled"
        if self.heard.noise_mw > self.noise_mw:
            return "bound"
        return "computed" if self.first_slot and self.first_slot.counted_sinr is None else "ok"

    @property
    def sinr_db(self) -> float | None:
        """The measured SINR, or None if the node was not measured."""
        return to_db(self.sinr_estimate().value) if self.heard else None

    @property
    def sinr_low_db(self) -> float | None:
        """The lower end of the 95 % interval."""
        return to_db(self.sinr_estimate().low) if self.heard else None

    @property
    def sinr_high_db(self) -> float | None:
        """The upper end of the 95 % interval, or None if the measurement sets none."""
        return to_db(high) if (high := self.sinr_estimate().high) < np.inf else None

    @property
    def power_mw(self) -> float | None:
        """What arrives from the relay: the message, the AN and the forwarded noise."""
        return self.power_estimate().value if self.heard and not self.noiseless else None

    def sinr_estimate(self, alpha: float = 0.025, noise_mw: float | None = None) -> Estimate:
        """The SINR at the node's noise, or with another noise in the relay's slot.

        The truth lies beyond either limit with a chance of at most `alpha`.
        """
        if not (self.heard and self.signal):
            return Estimate(0.0, np.nan, np.inf)
        first, symbols = self.first_slot, self.signal.symbols
        if first and first.counted_sinr is not None and noise_mw is None:
            both = ReceivedPowers(
                message_mw=first.counted_sinr, interference_mw=1, noise_mw=0, boost_db=0
            )
            return self._sinr_of(both, symbols, alpha, 0.0)
        noise_mw = self.noise_mw if noise_mw is None else noise_mw
        relayed = self._sinr_of(self.heard, symbols, alpha, noise_mw)
        return first.added_to(relayed, noise_mw) if first else relayed

    def _sinr_of(
        self, heard: ReceivedPowers, symbols: int, alpha: float, noise_mw: float
    ) -> Estimate:
        """Noise that the node does not have is subtracted, with a margin towards less secrecy."""
        excess_mw = heard.noise_mw - noise_mw
        doubt_mw = _NOISE_ERROR * max(excess_mw, 0.0)

        def sinr(deviations: float, taken_out_mw: float) -> FloatArray:
            """With the gain and the interference this far off together, in every proportion."""
            errors = deviations * np.array([np.cos(_SHARES_RAD), np.sin(_SHARES_RAD)])
            gain_error = np.sqrt(heard.interference_mw / (2 * symbols))
            amplitude = np.sqrt(heard.message_mw) + errors[0] * gain_error
            interference_mw = heard.interference_mw * np.exp(-errors[1] / np.sqrt(symbols))
            interference_mw -= excess_mw + taken_out_mw
            interference_mw = np.maximum(interference_mw, noise_mw if excess_mw else 0.0)
            ratios = np.full(len(_SHARES_RAD), np.inf)
            message_mw = np.maximum(amplitude, 0) ** 2
            np.divide(message_mw, interference_mw, out=ratios, where=interference_mw > 0)
            return ratios

        below, above = limit_deviations(alpha)
        self_interference_mw = heard.message_mw / from_db(SINR_CEILING_DB)
        return Estimate(
            float(sinr(below, -doubt_mw).min()) / from_db(self.level_error_db),
            float(sinr(0, doubt_mw if self.roles else -doubt_mw)[0]),
            float(sinr(above, doubt_mw + self_interference_mw).max())
            * from_db(self.level_error_db),
        )

    def power_estimate(self, alpha: float = 0.025) -> Estimate:
        if not (self.heard and self.signal):
            return Estimate(0.0, np.nan, np.inf)
        message_mw, interference_mw = self.heard.message_mw, self.heard.interference_mw
        variance = interference_mw * (interference_mw + 2 * message_mw) / self.signal.symbols
        error_mw, level_error = -ndtri(alpha) * np.sqrt(variance), from_db(self.level_error_db)
        power_mw = message_mw + interference_mw - self.heard.noise_mw
        low_mw, high_mw = (power_mw - error_mw) / level_error, (power_mw + error_mw) * level_error
        return Estimate(*(max(float(value_mw), 0.0) for value_mw in (low_mw, power_mw, high_mw)))
