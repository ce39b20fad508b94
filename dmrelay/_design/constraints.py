"""Whether weights keep to the scenario's powers and harvest, and by how much they miss."""

import math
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
    power, harvester = model.scenario.power, model.scenario.harvester
    sent_mw = model.element_powers.total_mw
    found = []
    for key, sign, value_mw, limit_dbm in (
        ("power.relay_dbm", 1, float(sent_mw.sum()), power.relay_dbm),
        ("power.element_dbm", 1, float(sent_mw.max()), power.element_dbm),
        ("harvester.min_dbm", -1, model.harvest_mw, harvester.min_dbm if harvester else None),
    ):
        if limit_dbm is not None:
            by_db = sign * (to_db(value_mw) - limit_dbm)
            if not by_db <= 10 * math.log10(1 + tolerance):
                found.append(ConstraintViolation(key, limit_dbm, to_db(value_mw), by_db))
    return found
