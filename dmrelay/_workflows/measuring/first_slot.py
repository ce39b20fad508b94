"""An eavesdropper that hears the source as well as the relay, and combines the two slots."""

import numpy as np

from dmrelay._model.first_slot import first_slot
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Reception
from dmrelay._relay.source import source_symbols
from dmrelay._results.positions import NodePosition
from dmrelay._units import Bits, Samples


def overhear(
    model: Model,
    node: NodePosition,
    sent: Bits,
    relayed: Reception,
    jamming: Keystream,
    noise: Keystream,
) -> Samples:
    """The first slot's payload at the node, simulated, in the shape of `relayed.payload`.

    It has noise of unit power. `jamming` must be the stream that the frame was sent with. Moving
    by a wavelength gives an eavesdropper any phase between the source and the jamming, so it gets
    the one at which it can cancel most of the jamming that the relay forwards.
    """
    layout = relayed.layout
    source_snr, jamming_snr = first_slot(model.scenario, node.angle_deg, node.distance_m)
    heard = noise.gaussian(layout.slots * (layout.slot_symbols - layout.block))
    heard += float(source_snr) ** 0.5 * source_symbols(layout, sent)
    if jamming_snr:
        message, forwarded = (relayed.sounded @ b for b in (model.message_beam, model.sent.jamming))
        phasor = -np.exp(1j * np.angle(forwarded * message.conj()))
        heard += complex(phasor * jamming_snr**0.5) * jamming.gaussian(len(heard))
    return heard.reshape(layout.slots, -1, layout.block)[:, 1:]
