"""The result at one node, and how far its SINR and its power can be trusted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.special import ndtri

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

    disturbance_mw = property(lambda self: self.interference_mw, doc="The stored name.")
    nearer_db = property(lambda self: self.boost_db, doc="The stored name.")


class NodePoint(Point, NodePosition):
    """A `Point` at a node's own angle and distance: one row of `nodes.csv`."""

    noise_mw: float
    """The node's own noise, which its SINR and the model's are for."""
    level_error_db: float
    """What the bench and the receiver may add to the sampling error."""
    reached: bool = True
    heard: ReceivedPowers | None

    @property
    def status(self) -> Literal["ok", "scaled", "bound", "no-lock", "out-of-reach"]:
        """Only samples with the node's own noise give a BER: `docs/secrecy.md` has the rest."""
        if self.heard is None:
            return "no-lock" if self.reached else "out-of-reach"
        if self.heard.boost_db:
            return "scaled"
        return "bound" if self.heard.noise_mw > self.noise_mw else "ok"

    @property
    def sinr_db(self) -> float | None:
        return to_db(self._sinr().value) if self.heard else None

    @property
    def sinr_low_db(self) -> float | None:
        """The lower end of the 95 % interval."""
        return to_db(self._sinr().low) if self.heard else None

    @property
    def sinr_high_db(self) -> float | None:
        """The upper end of the 95 % interval, or None if the measurement sets none."""
        return to_db(high) if (high := self._sinr().high) < np.inf else None

    @property
    def power_mw(self) -> float | None:
        """What arrives from the relay: the message, the AN and the forwarded noise."""
        return self._power_mw().value if self.heard else None

    def _sinr(self, alpha: float = 0.025, noise_mw: float | None = None) -> Estimate:
        """The SINR at the node's noise or another. The truth is beyond a limit at most `alpha`.

        Noise that the node does not have is taken out generously, so the SINR errs upwards.
        """
        if not (self.heard and self.signal):
            return Estimate(0.0, np.nan, np.inf)
        heard, symbols = self.heard, self.signal.symbols
        noise_mw = self.noise_mw if noise_mw is None else noise_mw
        excess_mw = heard.noise_mw - noise_mw
        doubt_mw = _NOISE_ERROR * max(excess_mw, 0.0)

        def sinr(deviations: float, taken_out_mw: float) -> FloatArray:
            """With the gain and the disturbance so far off together, shared out in every way."""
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
            float(sinr(0, doubt_mw)[0]),
            float(sinr(above, doubt_mw + self_interference_mw).max())
            * from_db(self.level_error_db),
        )

    def _power_mw(self, alpha: float = 0.025) -> Estimate:
        if not (self.heard and self.signal):
            return Estimate(0.0, np.nan, np.inf)
        message_mw, interference_mw = self.heard.message_mw, self.heard.interference_mw
        variance = interference_mw * (interference_mw + 2 * message_mw) / self.signal.symbols
        error_mw, level_error = -ndtri(alpha) * np.sqrt(variance), from_db(self.level_error_db)
        power_mw = message_mw + interference_mw - self.heard.noise_mw
        low_mw, high_mw = (power_mw - error_mw) / level_error, (power_mw + error_mw) * level_error
        return Estimate(*(max(float(value_mw), 0.0) for value_mw in (low_mw, power_mw, high_mw)))
