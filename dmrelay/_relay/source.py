"""The source's side of a frame: pilots and payload, and the first hop as computed."""

from collections.abc import Sequence

import numpy as np

from dmrelay._model.channels import channel
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.linear import product
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import Bits, Samples


def source_symbols(layout: FrameFormat, bits: Bits) -> Samples:
    """What the source sends for `layout.bits` bits: each slot's pilots, then its payload."""
    payload = layout.modulation.modulate(bits).reshape(layout.slots, -1)
    return np.hstack([layout.pilots, payload]).ravel()


def first_hop(scenario: Scenario, symbols: Samples, noise: Keystream) -> Samples:
    """y = sqrt(Ps) h_s x + n after the relay's matched filter, shape (symbols, N)."""
    gains = np.sqrt(scenario.power.source_mw) * channel(scenario, scenario.source)
    received = noise.gaussian(len(symbols), len(gains), power=scenario.power.noise_mw)
    received += product(symbols[:, None], gains[:, None])
    return received


def jammed(scenario: Scenario, received: Samples, jamming: Keystream) -> Samples:
    """y + sqrt(Pj) h_receiver j, if the receiver jams the first slot with Gaussian symbols j."""
    if not (scenario.first_hop and scenario.first_hop.jam_mw):
        return received
    gains = np.sqrt(scenario.first_hop.jam_mw) * channel(scenario, scenario.receiver)
    return received + product(jamming.gaussian(len(received), 1), gains[:, None])


def overheard(
    symbols: Samples,
    source_snr: float,
    jamming_gain: complex,
    jamming: Keystream,
    noise: Keystream,
) -> Samples:
    """The first slot at an eavesdropper, in noise of unit power.

    The jamming arrives with the amplitude and the phase of `jamming_gain`.
    """
    heard = noise.gaussian(len(symbols))
    heard += source_snr**0.5 * symbols
    if jamming_gain:
        heard += jamming_gain * jamming.gaussian(len(symbols))
    return heard


def seeded_jamming(seed: Sequence[int | str]) -> Keystream:
    """A simulated frame's jamming, from a run's seed followed by the frame's name."""
    return Keystream.seeded(seed[0], "jamming", *seed[1:])
