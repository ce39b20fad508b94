"""The rates that a study can plot."""

from dmrelay._errors import InputError
from dmrelay._files.fields import respell

_OF_DESIGNS = {
    "paper": ("secrecy_rate", "Secrecy rate"),
    "ergodic": ("ergodic_secrecy_rate", "Ergodic secrecy rate"),
    "worst-case": ("worst_case_secrecy_rate", "Worst-case secrecy rate"),
    "colluding": ("colluding_secrecy_rate", "Rate against colluders"),
}
_OF_TRIALS = {
    "mean": ("mean_rate", "Mean secrecy rate"),
    "first-percentile": ("first_percentile_rate", "First percentile of the rate"),
    "outage": ("outage", "Outage"),
}
_RATES = _OF_DESIGNS | _OF_TRIALS
RATE_LABELS = dict(_RATES.values())


def rate_column(rate: str, trials: int) -> str:
    """The table's column, from its name or its short name.

    >>> rate_column("Worst-Case", trials=0)
    'worst_case_secrecy_rate'
    """
    names = {name: name for name in _RATES} | {_RATES[name][0]: name for name in _RATES}
    name = names.get(respell(rate, names))
    if name is None:
        raise InputError(f"the rate {rate[:40]!r} is unknown. Choose from {', '.join(_RATES)}.")
    if name in _OF_TRIALS and not trials:
        raise InputError(f"the rate {rate!r} comes from trials. Add trials = 1000 to the study.")
    return _RATES[name][0]
