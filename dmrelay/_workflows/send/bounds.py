"""The least that the receiver hears and the most that a listener does, from the measured nodes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dmrelay._errors import InfeasibleError
from dmrelay._model.model import Model
from dmrelay._results.collusion import sounded_collusion
from dmrelay._results.node import NodePoint
from dmrelay._results.positions import RECEIVER
from dmrelay._results.run import Run
from dmrelay._results.secrecy import listeners
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import from_db, to_db
from dmrelay._workflows.send.plan import FAILURE
from dmrelay._workflows.send.settings import SendSettings

_AVERAGED_PLAYS = 100.0
_DROWNING_GAIN = 1e4  # 80 dB more from the relay leaves nothing of a listener's own noise


@dataclass(frozen=True)
class SinrBounds:
    """The SINRs are linear. The listeners' is too low with the chance `alpha` at most."""

    receiver_sinr: float
    listener_sinr: float
    strongest: str
    """Who may reach `listener_sinr`, and where."""
    alpha: float
    noiseless: bool
    """A radio repeats its buffer, AN and all, so a listener can average its own noise away."""

    @classmethod
    def measured(cls, run: Run, settings: SendSettings, *, noiseless: bool) -> Self:
        """Raises InfeasibleError if the receiver or a listener could not be measured."""
        [receiver] = [node for node in run.nodes if node.name == RECEIVER]
        rows = listeners(run.nodes)
        for node in (receiver, *rows):
            if node.heard is None:
                raise refusal(
                    run,
                    f"{_where(node)} could not be measured ({node.status}), so no secret rate is "
                    "known. Let the probe reach that angle and lock there.",
                )
        alpha = settings.leakage / 2
        noise_mw = 0.0 if noiseless else None
        model = run.model
        if noiseless:
            model = Model(run.scenario, _DROWNING_GAIN * model.W, _DROWNING_GAIN * model.an_weights)

        # The bound fails only if the interval of the row that truly hears most misses.
        reach = [(node._sinr(alpha / 2, noise_mw).high, _where(node)) for node in rows]
        reach += _modelled(model, list(dict.fromkeys(node.name for node in rows)))
        if settings.colluding and len(run.scenario.untrusted_nodes) > 1:
            together = _colluders(run, alpha / 2, noiseless), model._worst_collusion.sinr_bound
            reach += [(sinr, "the listeners together") for sinr in together]
        known = [(np.inf if np.isnan(sinr) else sinr, who) for sinr, who in reach]
        listener_sinr, strongest = max(known, default=(0.0, "nobody"))
        receiver_sinr = receiver._sinr(FAILURE).low / from_db(settings.margin_db)
        return cls(receiver_sinr, listener_sinr, strongest, alpha, noiseless)

    def why_not(self, run: Run, *, colluding: bool) -> str:
        """Why no code has room for a secret, and what to try."""
        heard = f"up to {to_db(self.listener_sinr):.1f} dB"
        if not np.isfinite(self.listener_sinr):
            heard = "any SINR, for all that the measurement shows"
        sure = f"{to_db(self.receiver_sinr):.1f} dB" if self.receiver_sinr else "no signal"
        cause = (
            f"no secret rate: the receiver can count on {sure}, "
            f"and {self.strongest} may hear {heard}."
        )
        if not run.scenario.untrusted_nodes:
            return f"{cause} Raise the power, or bring the receiver nearer."
        if self.noiseless:
            cause += (
                " A radio repeats each frame, so a listener's own noise counts for nothing, and "
                "only the AN hides the file: a design sends it into sectors of some width."
            )
        scheme = "colluding" if colluding else "worst-case"
        other = f"Try --scheme {scheme}, or move" if run.design.scheme != scheme else "Move"
        return f"{cause} {other} the sectors away from the receiver, or add elements or power."


def averaging(scenario: Scenario) -> Scenario:
    """With each eavesdropper 20 dB nearer, as if it had averaged 100 plays of every frame.

    A design for it hides the message in AN and not in the listeners' own noise, which costs little.
    Less noise is added at the probe, too, so the AN is measured well.
    """
    nearer = _AVERAGED_PLAYS ** (1 / max(scenario.path_loss.exponent, 1))
    return scenario.with_values(
        {
            f"eavesdropper.{number}.distance_m": eavesdropper.distance_m / nearer
            for number, eavesdropper in enumerate(scenario.eavesdroppers, start=1)
        }
    )


def refusal(run: Run, reason: str) -> InfeasibleError:
    return InfeasibleError(
        f"{run.scenario.origin}: {reason} Nothing of the file was sent. "
        f"{run.folder / 'nodes.csv'} has the measurement."
    )


def _modelled(model: Model, names: list[str]) -> list[tuple[float, str]]:
    """The model sees a narrow peak between the measured angles, and may only raise the limit."""
    peaks = map(model.sinr_peaks, model.scenario.untrusted_nodes)
    return [
        (float(sinr.max()), f"{name} at {angles_deg[sinr.argmax()]:.1f} degrees, by the model,")
        for name, (angles_deg, sinr) in zip(names, peaks, strict=True)
    ]


def _colluders(run: Run, alpha: float, noiseless: bool) -> float:
    found = run.measured.collusion if run.measured else None
    if noiseless:
        found = sounded_collusion(run.model, run.nodes, run.nodes[0].noise_mw / _DROWNING_GAIN**2)
    return found.estimate(alpha, run.nodes[0].level_error_db).high if found else np.inf


def _where(node: NodePoint) -> str:
    return f"{node.name} at {node.angle_deg:.1f} degrees"
