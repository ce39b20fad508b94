"""Whether a survey still holds, and how closely.

Switching the radios off gives each element a new phase, which is the same for every place. The
calibration sounds the receiver again, and undoes whatever its gains differ by from the survey's.
That restores every row of the survey. Retuning leaves the gains' magnitudes alone, so those show
whether the room itself has changed.
"""

from dataclasses import replace

import numpy as np

from dmrelay._errors import InfeasibleError
from dmrelay._model.channels import likeness
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import from_db

_MOST_CHANGE = 0.005  # of the receiver's power: 0.6 dB an element, well above a radio's own drift
_NOISE_ALLOWANCE = 4.0  # times the power of the error in the survey's row for the receiver


def is_surveyed(scenario: Scenario) -> bool:
    """Whether the site was measured. Only then does its table state its errors."""
    table = scenario.site and scenario.site.table
    return bool(table and table.error_variance is not None)


def restored_site(scenario: Scenario, calibration_db: list[float]) -> Scenario:
    """The scenario, with what the calibration leaves in doubt added to each row's error.

    An error in the receiver's gain from an element becomes an error of that element at every
    place. It counts most where the receiver hears that element in a fade.
    """
    assert scenario.site
    table = scenario.site.table
    assert table
    assert table.error_variance is not None
    row = scenario.receiver.place.row
    surveyed = np.abs(table.gains[row])
    present = surveyed * from_db(np.array(calibration_db) / 2)
    mean_power = np.mean(surveyed**2)
    change = float(1 - likeness(present, surveyed))
    if change > _MOST_CHANGE + _NOISE_ALLOWANCE * table.error_variance[row] / mean_power:
        raise InfeasibleError(
            f"{table.name}: the room has changed since the survey. The receiver's channel is not "
            f"the surveyed one with new phases: {change:.1%} of its power is left unexplained. Put "
            "everything back, or survey the room again. Nothing of the file was sent."
        )

    # The magnitudes show N - 1 of the change's 2 N real parts.
    elements = len(surveyed)
    change_variance = change * mean_power * 2 * elements / max(elements - 1, 1)
    relative_variances = (change_variance + table.error_variance[row]) / surveyed**2
    added = np.abs(table.gains) ** 2 @ relative_variances / elements
    restored = replace(table, error_variance=table.error_variance + added)
    return scenario.with_values({"site.table": restored})
