"""The result at one node, and how far its SINR and its power can be trusted."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.special import ndtri

from dmrelay._model.first_slot import both_slots
from dmrelay._results.point import SINR_CEILING_DB, Point
from dmrelay._results.positions import NodePosition
from dmrelay._units import FloatArray, from_db, to_db

_NOISE_ERROR = 0.1  # of a bench's own noise, which is measured once, before the sweep
_SHARES_RAD = np.linspace(0, np.pi / 2, 33)


class Estimate(NamedTuple):
    """A measured value between two limits."""

    low: float
    value: float
    high: float


UNKNOWN = Estimate(0.0, np.nan, np.inf)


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


class FirstSlot(BaseModel, frozen=True):
    """What an eavesdropper hears of the source and of the jamming, with `[first_hop]`."""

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

        return Estimate(*map(both, relayed))


class NodePoint(Point, NodePosition, frozen=True):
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
        if self.first_slot and self.first_slot.counted_sinr is None:
            return "computed"
        return "ok"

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
        high = self.sinr_estimate().high
        return to_db(high) if high < np.inf else None

    @property
    def power_mw(self) -> float | None:
        """What arrives from the relay: the message, the AN and the forwarded noise."""
        return self.power_estimate().value if self.heard and not self.noiseless else None

    def sinr_estimate(self, alpha: float = 0.025, noise_mw: float | None = None) -> Estimate:
        """The SINR at the node's noise, or with another noise in the relay's slot.

        The truth lies beyond either limit with a chance of at most `alpha`.
        """
        if self.heard is None:
            return UNKNOWN
        first = self.first_slot
        if noise_mw is None:
            if first and first.counted_sinr is not None:
                return self._with_limits(alpha, first.counted_sinr)
            noise_mw = self.noise_mw
        heard = self.heard
        excess_mw = heard.noise_mw - noise_mw
        least_mw = noise_mw if excess_mw else 0.0
        relayed = self._with_limits(
            alpha, heard.message_mw, heard.interference_mw, excess_mw, least_mw
        )
        return first.added_to(relayed, noise_mw) if first else relayed

    def own_sinr_estimate(self, alpha: float = 0.025) -> Estimate:
        """The SINR of the probe's own samples, with any first slot as it is computed."""
        if self.own is None:
            return UNKNOWN
        relayed = self._with_limits(alpha, self.own.sinr)
        return self.first_slot.added_to(relayed, 0.0) if self.first_slot else relayed

    def power_estimate(self, alpha: float = 0.025) -> Estimate:
        """What arrives from the relay, in mW."""
        if not (self.heard and self.signal):
            return UNKNOWN
        message_mw = self.heard.message_mw
        interference_mw = self.heard.interference_mw
        variance = interference_mw * (interference_mw + 2 * message_mw) / self.signal.symbols
        error_mw = -ndtri(alpha) * np.sqrt(variance)
        power_mw = message_mw + interference_mw - self.heard.noise_mw
        low_mw = (power_mw - error_mw) / from_db(self.level_error_db)
        high_mw = (power_mw + error_mw) * from_db(self.level_error_db)
        return Estimate(*np.maximum([low_mw, power_mw, high_mw], 0.0).tolist())

    def _with_limits(
        self,
        alpha: float,
        message: float,
        interference: float = 1.0,
        excess: float = 0.0,
        least: float = 0.0,
    ) -> Estimate:
        """The ratio of two measured powers.

        The `excess` noise, which the node does not have, is taken out of the interference, with a
        margin towards less secrecy. At `least` so much stays.
        """
        assert self.signal
        symbols = self.signal.symbols
        doubt = _NOISE_ERROR * max(excess, 0.0)

        def ratios(deviations: float, taken_out: float) -> FloatArray:
            """With the gain and the interference this far off together, in every proportion."""
            gain_errors = deviations * np.cos(_SHARES_RAD) * np.sqrt(interference / (2 * symbols))
            factors = np.exp(-deviations * np.sin(_SHARES_RAD) / np.sqrt(symbols))
            wanted = np.maximum(np.sqrt(message) + gain_errors, 0) ** 2
            rest = np.maximum(interference * factors - excess - taken_out, least)
            return np.asarray(
                np.divide(wanted, rest, out=np.full_like(rest, np.inf), where=rest > 0)
            )

        below, above = limit_deviations(alpha)
        self_interference = message / from_db(SINR_CEILING_DB)
        level_error = from_db(self.level_error_db)
        return Estimate(
            low=float(ratios(below, -doubt).min()) / level_error,
            value=float(ratios(0, doubt if self.roles else -doubt)[0]),
            high=float(ratios(above, doubt + self_interference).max()) * level_error,
        )
