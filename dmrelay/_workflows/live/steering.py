"""From an estimate of the receiver to the weights that are sent."""

import numpy as np

from dmrelay._design.choice import SchemeFunction, UserScheme, choose
from dmrelay._design.coverage import readable_sinr
from dmrelay._design.solve import redesign
from dmrelay._errors import InputError
from dmrelay._model.channels import channel
from dmrelay._model.model import Model
from dmrelay._relay.message_level import for_constellation
from dmrelay._scenario.places import Place
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray
from dmrelay._workflows.live.moving import moved

_MOVEMENT_DEG = 1.0  # the AN's null is widened for a receiver that sets off or stops unannounced
# A receiver that has moved less than this keeps its design, which `onto_channel` then turns.
_MOVED_DEG = 0.2
_MOVED_SHARE_OF_DISTANCE = 0.03
_RECEIVERS_MARGIN = 3.2  # 5 dB over a BER of 1 %, which leaves QPSK under one error in a frame


class Steering:
    """A scheme and its latest design, whose scenario has the receiver where it was expected."""

    turned_down = False
    """Whether the design's message is weaker than the scheme made it."""

    def __init__(self, scenario: Scenario, scheme: str | SchemeFunction) -> None:
        if scenario.array.elements < 2:
            raise InputError(
                f"{scenario.origin}: array.elements = 1: one element cannot tell a direction. "
                "Give 2 or more."
            )
        chosen = choose(scheme)
        self.scheme = chosen.pinned() if isinstance(chosen, UserScheme) else chosen
        self.design = self._design_for(scenario)

    @property
    def aim(self) -> Place:
        return self.design.scenario.receiver.place

    def follow(self, place: Place) -> Model:
        """The same design if the receiver has hardly moved, and otherwise a new one."""
        scenario = self.design.scenario
        turned_deg = abs(place.angle_deg - self.aim.angle_deg)
        stretched = abs(place.distance_m / self.aim.distance_m - 1)
        is_far = turned_deg > _MOVED_DEG or stretched > _MOVED_SHARE_OF_DISTANCE
        if is_far or (scenario.site and place != self.aim):
            self.design = self._design_for(moved(scenario, place))
        return self.design

    def keep_weights(self, scenario: Scenario) -> None:
        """Rate the design in another scenario, and do not design for that."""
        self.design = Model(scenario, self.design.W, self.design.an_weights)

    def _design_for(self, scenario: Scenario) -> Model:
        """In a room, the message is turned down until the receiver has just enough of it.

        The best rate leaves some places there a high SINR, and counts on a wiretap code to make
        up for that. The picture has no code.
        """
        design = redesign(scenario, self.scheme, _MOVEMENT_DEG)
        if not (scenario.site and self.scheme == "worst-case"):
            return design
        least_sinr = _RECEIVERS_MARGIN * readable_sinr(scenario)
        quieter = for_constellation(design, scenario.waveform.modulation, least_sinr)
        self.turned_down = quieter is not design
        return quieter


def onto_channel(design: Model, measured: ComplexArray) -> Model:
    """The design, turned so that its beam and its AN's null lie on the measured channel.

    Each element's phase is corrected first, which also undoes a drift. The smallest rotation from
    u to v then takes up the difference in levels. Both are unitary, so the total power stays.
    """
    scenario = design.scenario
    ideal = channel(scenario, scenario.receiver)
    phasors = np.exp(1j * np.angle(measured * ideal.conj()))
    u = phasors * ideal / np.linalg.norm(ideal)
    v = measured / np.linalg.norm(measured)
    mirror = np.eye(len(u)) - np.outer(u + v, (u + v).conj()) / (1 + np.vdot(u, v).real)
    rotation = (mirror + 2 * np.outer(v, u.conj())) * phasors
    turned = Model(scenario, rotation @ design.W, rotation @ design.an_weights)

    excess = turned.element_powers.total_mw.max() / (scenario.power.element_mw or np.inf)
    if excess > 1:
        return Model(scenario, turned.W / excess**0.5, turned.an_weights / excess**0.5)
    return turned


def without_an(model: Model) -> Model:
    """The message keeps its power, and the AN's share is not sent."""
    return Model(model.scenario, model.W, np.zeros_like(model.an_weights))


def silent(scenario: Scenario) -> Model:
    """Weights with which a frame holds only its preamble and its soundings."""
    nothing = np.zeros((scenario.array.elements, scenario.array.elements), complex)
    return Model(scenario, nothing, nothing[:, :1])
