"""Keys that change nothing in a study, whose flat curve could pass for a result."""

import logging
import re

from dmrelay._design.choice import choose
from dmrelay._design.user import takes
from dmrelay._errors import InputError
from dmrelay._scenario.overrides import RANDOM_KEYS, warn_of_ignored
from dmrelay._scenario.tables import Impairments
from dmrelay._workflows.study.grid import HARVEST_FRACTION, PARAMETER, spelled
from dmrelay._workflows.study.plan import Study
from dmrelay._workflows.study.table import Row, grouped

_log = logging.getLogger(__name__)

_ON_A_WAVEFORM = tuple(
    f"impairments.{key}"
    for key in Impairments.model_fields
    if not key.startswith(("gain_error", "phase_error", "element_", "coupling_"))
)
_IN_TRIALS = ("impairments", "room", *RANDOM_KEYS, "receiver.error_coverage")


def refuse_idle_keys(study: Study) -> None:
    """Refuse a key that could never matter, and warn of one that the scenario sets."""
    for key in study.grid:
        reason = _why_idle(study, key)
        if reason:
            raise InputError(f"{study.origin}: grid: {key} {reason}")
    scenario = study.end_scenarios[-1]
    if study.target_harvest_dbm is not None and not (study.trials and scenario.harvester):
        raise InputError(
            f"{study.origin}: target_harvest_dbm needs trials and a harvester. Add them, or "
            "remove it."
        )
    if study.trials:
        warn_of_ignored(scenario, "a study, which sends no waveform,", _ON_A_WAVEFORM)
        return
    warn_of_ignored(scenario, "a study without trials", _IN_TRIALS)
    for key in sorted({"target_rate", "target_outage"} & study.model_fields_set):
        _log.warning("%s: a study without trials ignores %s.", study.origin, key)


def warn_of_flat_curves(study: Study, rows: list[Row]) -> None:
    """Name each key whose values all gave the same results."""
    for key in study.varied:
        others = [column for column in study.columns if column != key]
        settings = [column for column in others if column in (*study.varied, "scheme")]
        if len(grouped(rows, others)) == len(grouped(rows, settings)):
            _log.warning(
                "%s: grid: %s changed no result. Remove it, or set the key that it depends on.",
                study.origin,
                key,
            )


def _why_idle(study: Study, key: str) -> str | None:
    for override in study.scenario.overrides:
        changed = spelled(override.partition("=")[0].strip())
        if _replaces(key, changed):
            return f"clashes with --set {changed}, and would replace it. Drop one."
    parameter = key.removeprefix(PARAMETER)
    if parameter != key and not any(takes(choose(each), parameter) for each in study.schemes):
        return "is a parameter of none of the schemes. Check its name, or add a scheme that has it."
    if key not in study.varied:
        return None
    if key.startswith(_IN_TRIALS) and not study.trials:
        return "acts only in trials. Add trials = 1000."
    if key.startswith(_ON_A_WAVEFORM):
        return "acts only on a waveform. Measure it with a sweep."
    return None


def _replaces(key: str, changed: str) -> bool:
    key = "harvester.min_dbm" if key == HARVEST_FRACTION else key
    names = changed, re.sub(r"\.\d+", "", changed)  # a key with no number changes all the nodes
    return any(f"{name}.".startswith(f"{key}.") for name in names)
