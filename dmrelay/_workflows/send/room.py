"""Whether the scenario's channel holds in the real room, and how closely."""

from dataclasses import replace

import numpy as np

from dmrelay._errors import InfeasibleError
from dmrelay._model.channels import likeness
from dmrelay._model.soundings import ProbeSoundings
from dmrelay._results.point import from_parts
from dmrelay._results.positions import probes_in, sectors_of
from dmrelay._results.run import Run, modelled_gains, swept_gains
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import DB_PER_NEPER, from_db

# Of a channel's norm. An echo 36 dB down does this, and so does a probe half a degree off.
_MOST_MISMATCH = 0.015
_MOST_CHANGE_DB = 0.25  # between two elements: half of what a bench reports as drift
_NOISE_DEVIATIONS = 3.0


def echoes(run: Run) -> str | None:
    """Why the model cannot stand in for the places without a probe, if it cannot."""
    for angle_deg, (share, noise) in _mismatches(run).items():
        if share > _MOST_MISMATCH + _NOISE_DEVIATIONS * noise:
            return (
                "The room has echoes, or the array is not the scenario's: the channel to the probe "
                f"at {angle_deg:g} degrees is {share:.1%} off the model. Where no probe stands, an "
                "eavesdropper may hear more than was computed. Measure the room with dmrelay "
                "survey, and send with the scenario that it writes."
            )
    return None


def as_sounded(run: Run) -> tuple[Scenario, float]:
    """The scenario with the probes' channels, and the share by which other places may be off them.

    Away from a probe, the model's error may have the opposite sign, so it counts twice.
    """
    modelled = run.scenario.with_channel(None)
    sounded = modelled.with_channel(ProbeSoundings(modelled, swept_gains(run)))
    if echoes(run):  # nothing is claimed of the other places
        return sounded, 0.0
    return sounded, 2 * max((share for share, _ in _mismatches(run).values()), default=0.0)


def _mismatches(run: Run) -> dict[float, tuple[float, float]]:
    """By each fixed probe's angle, its channel's distance from the model's, and its noise.

    Both are shares of the channel's norm. There are none if no claim rests on the model.
    """
    scenario = run.scenario.with_channel(None)
    probes_deg = run.record.fixed_angles_deg
    if scenario.site or not probes_deg:
        return {}
    if all(
        not sector.max_error_deg and probes_in(sector.span_deg, probes_deg)
        for sector in sectors_of(scenario)
    ):
        return {}
    unadapted = replace(run, scenario=scenario)
    found = {}
    for point, place in zip(run.points, run.swept, strict=True):
        if point.signal:
            sounded = from_parts(point.signal.gains)
            [modelled] = modelled_gains(unadapted, place, [point.reported_angle_deg])
            share = max(1 - float(likeness(sounded, modelled)), 0) ** 0.5
            noise = point.signal.gain_error / float(np.mean(np.abs(sounded) ** 2)) ** 0.5
            found[point.angle_deg] = share, noise
    return found


def is_surveyed(scenario: Scenario) -> bool:
    """Whether the site was measured. Only then does its table state its errors."""
    table = scenario.site and scenario.site.table
    return bool(table and table.error_variance is not None)


def restored_site(scenario: Scenario, calibration_db: list[float]) -> Scenario:
    """The scenario, with what the calibration leaves in doubt added to each row's error.

    Switching the radios off gives each element a new phase, which is the same for every place. The
    calibration undoes whatever the receiver's gains differ by from the survey's, which restores
    every row. Any phases may be the radios', so only the levels show whether the room has changed.

    An error in the receiver's gain from an element becomes an error of that element at every
    place. It counts most where the receiver hears that element in a fade.
    """
    assert scenario.site
    table = scenario.site.table
    assert table
    assert table.error_variance is not None
    row = scenario.receiver.place.row
    surveyed = np.abs(table.gains[row])
    levels_db = np.array(calibration_db)
    noise_db = DB_PER_NEPER * np.sqrt(table.error_variance[row]) / surveyed
    doubt_db = _NOISE_DEVIATIONS * noise_db
    if np.max(levels_db - doubt_db) - np.min(levels_db + doubt_db) > _MOST_CHANGE_DB:
        raise InfeasibleError(
            f"{table.name}: the room has changed since the survey. At the receiver, the elements' "
            f"levels have moved by up to {np.ptp(levels_db):.1f} dB against each other. Put "
            "everything back, or survey the room again. Nothing of the file was sent."
        )

    # The magnitudes show N - 1 of the change's 2 N real parts.
    change = float(1 - likeness(surveyed * from_db(levels_db / 2), surveyed))
    mean_power = np.mean(surveyed**2)
    elements = len(surveyed)
    change_variance = change * mean_power * 2 * elements / max(elements - 1, 1)
    relative_variances = (change_variance + table.error_variance[row]) / surveyed**2
    added = np.abs(table.gains) ** 2 @ relative_variances / elements
    restored = replace(table, error_variance=table.error_variance + added)
    return scenario.with_values({"site.table": restored})
