"""Keys that would change nothing in a study, whose flat curve could pass for a result."""

import logging
import re
from itertools import pairwise
from typing import cast

import numpy as np

from dmrelay._design.choice import UserScheme
from dmrelay._design.user import takes
from dmrelay._errors import InputError
from dmrelay._model.channels import channel, covariance_root
from dmrelay._model.guard import UNLISTED, guard_sectors
from dmrelay._scenario.overrides import RANDOM_KEYS, warn_of_ignored
from dmrelay._scenario.scenario import Scenario
from dmrelay._scenario.tables import Impairments
from dmrelay._units import ComplexArray
from dmrelay._workflows.study.case import Case, Row
from dmrelay._workflows.study.grid import HARVEST_FRACTION, PARAMETER, spelled
from dmrelay._workflows.study.plan import Study
from dmrelay._workflows.study.trials import node_channels

_log = logging.getLogger(__name__)

_ON_A_WAVEFORM = tuple(
    f"impairments.{key}"
    for key in Impairments.model_fields
    if not key.startswith(("gain_error", "phase_error", "element_", "coupling_"))
)
_IN_TRIALS = ("impairments", "room", *RANDOM_KEYS, "receiver.error_coverage")
_OF_TRIALS = ("target_rate", "target_outage")
_OF_CHANNELS = ("error_coverage", "frequency_hz", "covariance")
_MOST_COMPARED = 32
_TRIALS_COMPARED = 2


def check_keys_matter(study: Study, cases: list[tuple[Row, Case]], *, begun: bool) -> None:
    """Refuse a key of the grid that changes nothing, and warn of one in the scenario.

    A study that an older release has `begun` must still resume, so it gets only the warning.
    """
    for override in study.scenario.overrides:
        changed = spelled(override.partition("=")[0].strip())
        if key := next((key for key in study.grid if _replaces(key, changed)), None):
            raise InputError(f"--set {changed}: the grid's {key} would replace it. Drop one.")
    for key in (key for key in study.grid if key.startswith(PARAMETER)):
        if not any(takes(cast(str, each), key.removeprefix(PARAMETER)) for each in study.schemes):
            raise InputError(
                f"{study._origin}: grid: {key}: none of the schemes has this parameter. Check its "
                "name, or add a scheme that has it."
            )
    scenarios = np.fromiter((case.scenario for _, case in cases[:: len(study.schemes)]), object)
    scenarios = scenarios.reshape([len(study.grid[key]) for key in study.varied])
    for axis, key in enumerate(study.varied):
        lines = np.moveaxis(scenarios, axis, -1).reshape(-1, len(study.grid[key]))
        if reason := _why_idle(study, key, lines):
            if not begun:
                raise InputError(f"{study._origin}: grid: {key} {reason}")
            _log.warning("%s: grid: %s %s", study._origin, key, reason)
    last = cases[-1][1].scenario
    if study.trials:
        warn_of_ignored(last, "a study, which sends no waveform,", _ON_A_WAVEFORM)
    else:
        warn_of_ignored(last, "a study without trials", _IN_TRIALS)
        if unused := [key for key in _OF_TRIALS if key in study.model_fields_set]:
            _log.warning("%s: a study without trials ignores %s.", study._origin, ", ".join(unused))
    if study.target_harvest_dbm is not None and not (study.trials and last.harvester):
        raise InputError(
            f"{study._origin}: target_harvest_dbm needs trials and a harvester. Add them, or "
            "remove it."
        )


def _replaces(key: str, changed: str) -> bool:
    key = "harvester.min_dbm" if key == HARVEST_FRACTION else key
    names = changed, re.sub(r"\.\d+", "", changed)  # a key with no number changes all the nodes
    return any(f"{name}.".startswith(f"{key}.") for name in names)


def _why_idle(study: Study, key: str, lines: np.ndarray) -> str | None:
    """Each row of `lines` holds scenarios that differ only in `key`."""
    built_in = not any(isinstance(each, UserScheme) for each in study.schemes)
    if key == "scheme.robustness_cost" and built_in and not study._has("guard"):
        return "acts only against the unlisted eavesdropper of [guard]. Add a guard zone."
    if key.startswith(PARAMETER):
        return None
    if key.startswith(_IN_TRIALS) and not study.trials:
        return "acts only in trials. Add trials = 1000."
    if key.startswith(_ON_A_WAVEFORM):
        return "acts only on a waveform. Measure it with a sweep."
    if key == "first_hop.clear_m" and not study._has("guard"):
        return "acts only on the unlisted eavesdropper of [guard]. Add a guard zone."
    # A user's scheme may read any key itself.
    through_channels = key.startswith(_IN_TRIALS) or (built_in and key.endswith(_OF_CHANNELS))
    for line in lines[np.unique(np.linspace(0, len(lines) - 1, _MOST_COMPARED).astype(int))]:
        for one, other in pairwise(line):
            if one != other and not (through_channels and _same_channels(one, other, study.trials)):
                return None
    return (
        "changes no channel, so all its values would give the same results. Remove it, or set the "
        "key that it depends on."
    )


def _same_channels(one: Scenario, other: Scenario, trials: int) -> bool:
    first, second = (
        _channels(scenario, min(trials, _TRIALS_COMPARED)) for scenario in (one, other)
    )
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-13, atol=0)


def _channels(scenario: Scenario, trials: int) -> ComplexArray:
    """Those that a design sees, and those of a few trials."""
    parts = [channel(scenario, node) for _, node in scenario._nodes()]
    parts += [covariance_root(scenario, node) for node in scenario.eavesdroppers]
    for _, draw, drawn in node_channels(scenario, trials, 0):
        parts += [h for _, h in drawn.values()]
        parts += [draw.gains(sector.span_deg[0], UNLISTED) for sector in guard_sectors(scenario)]
    return np.concatenate([part.ravel() for part in parts])
