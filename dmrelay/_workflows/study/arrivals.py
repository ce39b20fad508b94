"""What arrives in each trial, from one design or from a new one for each (`fading.known`)."""

from collections.abc import Callable, Mapping

import numpy as np

from dmrelay._model.channels import AmendedChannel, channel, channel_of
from dmrelay._model.model import Model
from dmrelay._model.transmission import Transmission
from dmrelay._scenario.nodes import Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray

Arrival = Callable[[ComplexArray], ComplexArray]
"""From gains of shape (..., trials, N) to the amplitude that arrives of each of the `beams`."""

Redesign = Callable[[Scenario], Transmission | None]
"""A scheme. Where it finds no design, the relay sends nothing."""


def beams(sent: Transmission) -> ComplexArray:
    """A column for the message, one for the jamming, and then those of the noise and the AN."""
    return np.column_stack([sent.message, sent.jamming, sent.forwarded_noise, sent.an])


def unchanged(model: Model) -> Arrival:
    """The same design in every trial."""
    columns = beams(model.sent)
    return lambda gains: gains @ columns


def redesigned(
    scenario: Scenario,
    redesign: Redesign,
    drawn: Mapping[Node, ComplexArray],
    on_trial: Callable[[], None],
) -> Arrival:
    """A new design in each trial. `drawn` has the known nodes' gains, with a row a trial."""
    expected = channel_of(scenario)
    places = [node.place for node in drawn]
    designs = []
    for gains in zip(*drawn.values(), strict=True):
        known = AmendedChannel(expected, dict(zip(places, gains, strict=True)))
        sent = redesign(scenario.with_channel(known))
        designs.append(beams(sent) if sent else np.zeros((scenario.array.elements, 2)))
        on_trial()
    width = max(design.shape[1] for design in designs)
    stacked = np.zeros((len(designs), scenario.array.elements, width), complex)
    for trial, design in enumerate(designs):
        stacked[trial, :, : design.shape[1]] = design
    return lambda gains: (gains[..., None, :] @ stacked)[..., 0, :]


def turned(model: Model, receiver_gains: ComplexArray) -> Arrival:
    """`redesigned` with no solving, for a matched beam with white AN in its null space.

    Such a design depends only on the direction u of the receiver's channel. So any unitary map
    from the expected u to the drawn one gives the new design. The Householder reflection
    I - 2 v v^H, with v along the sum of the two, takes N steps a trial.
    """
    expected = _unit(channel(model.scenario, model.scenario.receiver))
    drawn = _unit(receiver_gains.conj())
    in_phase = np.exp(-1j * np.angle(np.vecdot(expected, drawn)))  # so that the sum cannot cancel
    v = _unit(expected + drawn * in_phase[:, None])
    columns = beams(model.sent)
    along_v = 2 * v.conj() @ columns
    return lambda gains: gains @ columns - np.vecdot(v.conj(), gains)[..., None] * along_v


def _unit(vectors: ComplexArray) -> ComplexArray:
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors).real)[..., None])
