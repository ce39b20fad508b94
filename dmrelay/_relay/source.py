"""The source's side of a frame: pilots and payload, and the first hop as computed."""

from collections.abc import Sequence

import numpy as np

from dmrelay._model.channels import jamming_gains, source_gains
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
    """y = sqrt(Ps) h_s x + n after the relay's matched filter, shape (symbols, N).

    With no source the array has the message itself: y = [x, 0, ...].
    """
    received = product(symbols[:, None], source_gains(scenario)[:, None])
    if scenario.source is not None:
        received += noise.gaussian(*received.shape, power=scenario.power.noise_mw)
    return received


def jammed(scenario: Scenario, received: Samples, jamming: Keystream) -> Samples:
    """y + sqrt(Pj) h_receiver j, if the receiver jams the first slot with Gaussian symbols j."""
    gains = jamming_gains(scenario)
    if not gains.any():
        return received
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
