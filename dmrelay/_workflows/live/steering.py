"""From an estimate of the receiver to the weights that are sent."""

import numpy as np

from dmrelay._design.choice import SchemeFunction, UserScheme, choose
from dmrelay._design.solve import redesign
from dmrelay._errors import InputError
from dmrelay._model.channels import channel
from dmrelay._model.model import Model
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, to_db
from dmrelay._workflows.live.tracker import Estimate

_MOVEMENT_DEG = 1.0  # the AN's null is widened for a receiver that sets off or stops unannounced
_MOVED_DEG, _MOVED_SHARE = 0.2, 0.03  # of the distance. Less is left to `onto_channel`


class Steering:
    """A scheme and its latest design, whose scenario has the receiver where it was expected."""

    def __init__(self, scenario: Scenario, scheme: str | SchemeFunction) -> None:
        if scenario.array.elements < 2:
            raise InputError(
                f"{scenario.origin}: array.elements = 1: one element cannot tell a direction. "
                "Give 2 or more."
            )
        chosen = choose(scheme)
        self.scheme = chosen.pinned() if isinstance(chosen, UserScheme) else chosen
        self.design = redesign(scenario, self.scheme, _MOVEMENT_DEG)

    def follow(self, estimate: Estimate) -> Model:
        """The same design if the receiver has hardly moved, and otherwise a new one."""
        scenario = self.design.scenario
        if (
            abs(estimate.angle_deg - scenario.receiver.angle_deg) > _MOVED_DEG
            or abs(estimate.distance_m / scenario.receiver.distance_m - 1) > _MOVED_SHARE
        ):
            moved = with_receiver_at(scenario, estimate.angle_deg, estimate.distance_m)
            self.design = redesign(moved, self.scheme, _MOVEMENT_DEG)
        return self.design


def with_receiver_at(scenario: Scenario, angle_deg: float, distance_m: float) -> Scenario:
    """The scenario with its receiver moved, and every other channel as it was."""
    values = {"receiver.angle_deg": angle_deg, "receiver.distance_m": distance_m}
    if response := scenario.array.response:
        # A measured response is scaled at the receiver's angle. The array's gain undoes the change.
        rows = response.at(np.array([scenario.receiver.angle_deg, angle_deg]))
        before_db, after_db = to_db(np.sum(np.abs(rows) ** 2, axis=1))
        values["array.gain_db"] = scenario.array.gain_db + float(after_db - before_db)
    return scenario.with_values(values)


def onto_channel(design: Model, measured: ComplexArray) -> Model:
    """The design, turned so that its beam and its AN's null lie on the measured channel.

    Each element's phase is corrected first, which also undoes a drift. The smallest rotation then
    takes up the difference in levels. Both are unitary, so the total power stays.
    """
    scenario = design.scenario
    ideal = channel(scenario, scenario.receiver)
    phasors = np.exp(1j * np.angle(measured * ideal.conj()))
    u, v = phasors * ideal / np.linalg.norm(ideal), measured / np.linalg.norm(measured)
    mirror = np.eye(len(u)) - np.outer(u + v, (u + v).conj()) / (1 + np.vdot(u, v).real)
    turn = (mirror + 2 * np.outer(v, u.conj())) * phasors
    turned = Model(scenario, turn @ design.W, turn @ design.an_weights)
    limit_mw = scenario.power.element_mw or np.inf
    if (excess := turned.element_powers.total_mw.max() / limit_mw) > 1:
        return Model(scenario, turned.W / excess**0.5, turned.an_weights / excess**0.5)
    return turned


def sinr_over(model: Model, h: ComplexArray) -> float:
    """The linear SINR of a node with this channel."""
    return float(model.powers(h[None]).sinr(model.scenario.power.noise_mw)[0])


def without_an(model: Model) -> Model:
    """The message keeps its power, and the AN's share is not sent."""
    return Model(model.scenario, model.W, np.zeros((len(model.W), 1), complex))


def silent(scenario: Scenario) -> Model:
    """Weights with which a frame holds only its preamble and its soundings."""
    return without_an(Model(scenario, *np.zeros((2, *[scenario.array.elements] * 2), complex)))
