"""The receiving end of `serve`: what one frame at the probe comes to."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dmrelay._model.model import Model
from dmrelay._phy.count import ErrorCounter
from dmrelay._phy.receiver import Reception
from dmrelay._relay.relay import pilot_boost, sounding_share_mw
from dmrelay._units import Bits, Samples


@dataclass(frozen=True, eq=False)
class Reading:
    """One frame at the probe. If the probe did not find the frame, it has no bits or figures.

    Attributes:
        relay: Whether dmrelay or a flowgraph ran the relay.
        probe: Whether dmrelay or a flowgraph ran the array and the probe.
        bits: How many bits were counted.
        errors: How many of them were wrong.
        sinr: Linear, and measured on the payload.
        ber_sounded: The model's BER on the channel and the noise that the probe measured.
        ber_model: The model's BER at the built-in probe. An external probe's angle is unknown.
        constellation: The frame's first received symbols, scaled to unit power.

    >>> reading = dmrelay.Reading("external", "built-in", bits=20_000, errors=18)
    >>> reading.errors / reading.bits
    0.0009
    """

    relay: Literal["built-in", "external"]
    probe: Literal["built-in", "external"]
    bits: int = 0
    errors: int = 0
    sinr: float | None = None
    ber_sounded: float | None = None
    ber_model: float | None = None
    constellation: Samples | None = None


def counted(reading: Reading, reception: Reception | None, sent: Bits, model: Model) -> Reading:
    """`reading`, with what the receiver made of a frame that carried `sent`."""
    if reception is None:
        return reading
    counter = ErrorCounter(pilot_boost(model))
    counter.add(reception, sent)
    gains = counter.sounded / np.sqrt(sounding_share_mw(model.scenario))
    sinr_sounded = model.powers(gains.conj()[None]).sinr(max(counter.noise_power, 1e-300))
    return replace(
        reading,
        bits=counter.bits,
        errors=counter.errors,
        sinr=counter.sinr,
        ber_sounded=float(reception.layout.modulation.ber(sinr_sounded)[0]),
        constellation=counter.constellation,
    )
