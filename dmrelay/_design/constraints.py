"""Whether weights keep to the scenario's powers and harvest, and by how much they miss."""

from dataclasses import dataclass

from dmrelay._model.model import Model
from dmrelay._units import to_db

FEASIBLE_WITHIN = 1e-4
"""Relative, or 0.0004 dB. Weights that were saved with five digits must still pass."""


@dataclass(frozen=True)
class ConstraintViolation:
    """A constraint that is broken, by its key in the scenario."""

    key: str
    limit_dbm: float
    value_dbm: float
    by_db: float


def violations(model: Model, tolerance: float = FEASIBLE_WITHIN) -> list[ConstraintViolation]:
    """The constraints that the weights miss by more than this share."""
    power = model.scenario.power
    harvester = model.scenario.harvester
    sent_mw = model.element_powers.total_mw
    found = []

    def check(key: str, limit_dbm: float, value_mw: float, sign: int = 1) -> None:
        by_db = sign * (to_db(value_mw) - limit_dbm)
        if not by_db <= to_db(1 + tolerance):  # so that NaN fails too
            found.append(ConstraintViolation(key, limit_dbm, to_db(value_mw), by_db))

    check("power.relay_dbm", power.relay_dbm, float(sent_mw.sum()))
    if power.element_dbm is not None:
        check("power.element_dbm", power.element_dbm, float(sent_mw.max()))
    if harvester:
        check("harvester.min_dbm", harvester.min_dbm, model.harvest_mw, sign=-1)
    return found
