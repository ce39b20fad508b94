"""The two SINRs that the code is made for: the receiver's lowest and an eavesdropper's highest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._errors import DeviceError, InfeasibleError, option
from dmrelay._model.guard import named_eavesdroppers
from dmrelay._model.model import Model
from dmrelay._results.collusion import first_slot_snr, sounded_collusion
from dmrelay._results.node import NodePoint
from dmrelay._results.positions import RECEIVER
from dmrelay._results.run import Run
from dmrelay._results.secrecy import untrusted_rows
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import NOISELESS_GAIN, from_db, to_db
from dmrelay._workflows.send.plan import FAILURE
from dmrelay._workflows.send.settings import SendSettings
from dmrelay._workflows.sweep.survey import sounded_model

_AVERAGED_PLAYS = 100.0
_TOGETHER = "the eavesdroppers together"


@dataclass(frozen=True)
class SinrBounds:
    """Linear SINRs, each with its margin, and the measured rows that they come from."""

    receiver: NodePoint
    rows: Sequence[NodePoint]
    receiver_sinr: float
    eavesdropper_sinr: float
    strongest: str
    """Who may reach `eavesdropper_sinr`, and where."""
    alpha: float
    """The largest chance that the measurement put that SINR too low."""

    @classmethod
    def measured(cls, run: Run, bench: Bench, settings: SendSettings) -> Self:
        """Refuses to go on if the receiver or an eavesdropper could not be measured."""
        [receiver] = [node for node in run.nodes if node.name == RECEIVER]
        rows = _covered_rows(run, bench)
        for node in (receiver, *rows):
            if node.heard is None and (fault := bench.lost_probes.get(node.reported_angle_deg)):
                raise DeviceError(
                    f"the probe for {_where(node)} failed: {fault} Nothing of the file was sent."
                )
            if node.heard is None:
                raise refusal(
                    run,
                    f"{_where(node)} could not be measured ({node.status}), so no secret rate is "
                    "known. Let a probe reach that angle and lock there.",
                )
        alpha = settings.leakage / 2
        colluding = settings.colluding and any("colluding" in row.roles for row in rows)
        threat = {"noiseless": bench.repeats_frames, "colluding": colluding}
        limits = [*_measured_limits(run, rows, alpha / 2, **threat)]
        if not bench.fixed_angles_deg:
            limits += _searched_limits(run, **threat)
        known = [(np.inf if np.isnan(sinr) else sinr, who) for sinr, who in limits]
        highest_sinr, strongest = max(known, default=(0.0, "nobody"))
        return cls(
            receiver,
            rows,
            receiver._sinr(FAILURE).low / from_db(settings.margin_db),
            highest_sinr * from_db(settings.eavesdropper_margin_db),
            strongest,
            alpha,
        )

    def why_not(self, run: Run, bench: Bench, settings: SendSettings) -> str:
        """Why no code has room for a secret, and what to try."""
        margin = f"with {settings.eavesdropper_margin_db:g} dB in reserve"
        heard = f"up to {to_db(self.eavesdropper_sinr):.1f} dB, {margin}"
        if not np.isfinite(self.eavesdropper_sinr):
            heard = "any SINR, for all that the measurement shows"
        sure = f"{to_db(self.receiver_sinr):.1f} dB" if self.receiver_sinr else "no signal"
        cause = f"no secret rate: the receiver can count on {sure}"
        if not self.rows:
            return f"{cause}. Raise the power, or bring the receiver nearer."
        cause += f", and {self.strongest} may hear {heard}."
        if bench.repeats_frames:
            cause += (
                " A radio repeats each frame, so an eavesdropper's own noise counts for nothing. "
                "Only AN hides the file, and a design sends AN only into sectors of some width."
            )
        if run.scenario.first_hop:
            cause += " Eavesdroppers hear the source too, which first_hop.jam_dbm makes harder."
        scheme = "colluding" if settings.colluding else "worst-case"
        move = "Move" if run.design.scheme == scheme else f"Try {option('scheme', scheme)}, or move"
        return f"{cause} {move} the sectors away from the receiver, or add elements or power."


def averaging(scenario: Scenario) -> Scenario:
    """The scenario with each eavesdropper 20 dB nearer, as if it averaged 100 plays of a frame.

    A design for it hides the message in AN and not in the eavesdroppers' own noise, which costs
    little. Less noise is added at the probe too, so the AN is measured well.
    """
    if scenario.first_hop:  # an eavesdropper that moved would hear the source differently
        return scenario
    nearer = _AVERAGED_PLAYS ** (1 / max(scenario.path_loss.exponent, 1))
    values = {
        f"eavesdropper.{number}.distance_m": eavesdropper.distance_m / nearer
        for number, eavesdropper in enumerate(scenario.eavesdroppers, start=1)
    }
    if scenario.guard:
        values["guard.nearest_m"] = scenario.guard.nearest_m / nearer
    return scenario.with_values(values)


def refusal(run: Run, reason: str) -> InfeasibleError:
    return InfeasibleError(
        f"{run.scenario.origin}: {reason} Nothing of the file was sent. "
        f"{run.folder / 'nodes.csv'} has the measurement."
    )


def _covered_rows(run: Run, bench: Bench) -> list[NodePoint]:
    """Fixed probes cover their own places, so a sector without one is left out."""
    rows = untrusted_rows(run.nodes)
    if not (rows and bench.fixed_angles_deg):
        return rows
    if not (probed := [row for row in rows if row.reached]):
        raise refusal(run, "no probe stands in an eavesdropper's sector. Put one there.")
    return probed


def _measured_limits(
    run: Run, rows: Sequence[NodePoint], alpha: float, *, noiseless: bool, colluding: bool
) -> Iterator[tuple[float, str]]:
    """Each interval's upper end, and whose it is. Only the truly strongest one has to hold."""
    for row in rows:
        yield row._sinr(alpha, 0.0 if noiseless else None).high, _where(row)
    if colluding:
        found = run.measured.collusion if run.measured else None
        if noiseless:
            found = sounded_collusion(run.model, rows, run.probe_noise_mw / NOISELESS_GAIN)
        yield found.estimate(alpha, rows[0].level_error_db).high if found else np.inf, _TOGETHER


def _searched_limits(run: Run, *, noiseless: bool, colluding: bool) -> Iterator[tuple[float, str]]:
    """The peaks between the measured angles: by the model, and on the sounded channels."""
    scenario, model = run.scenario, run.model
    if noiseless:
        amplitude = NOISELESS_GAIN**0.5
        model = Model(scenario, amplitude * model.W, amplitude * model.an_weights)
    models = {"by the model": model}
    if run.record.survey:
        models["by the soundings"] = model._over(sounded_model(run)[0].scenario)
    for source, model in models.items():
        for name, sector in named_eavesdroppers(scenario):
            peak = model.worst_angle(sector)
            yield peak.sinr, f"{name} at {peak.angle_deg:.1f} degrees, {source},"
        if colluding:
            yield model._worst_collusion.sinr_bound + first_slot_snr(scenario), _TOGETHER


def _where(node: NodePoint) -> str:
    return f"{node.name} at {node.angle_deg:.1f} degrees"
