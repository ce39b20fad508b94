"""A study's table: its columns, what a plot calls them, and groups of its rows."""

from collections.abc import Sequence
from typing import Any

from dmrelay._errors import InputError
from dmrelay._files.fields import respell

Row = dict[str, Any]

WORST_CASE = "worst_case_secrecy_rate"
DESIGN_COLUMNS = (
    "secrecy_rate",
    "ergodic_secrecy_rate",
    WORST_CASE,
    "upper_bound",
    "receiver_sinr_db",
    "harvest_dbm",
    "an_share",
)
OUTAGES = ("outage", "colluding_outage", "harvest_outage")
OUTAGE_COLUMNS = ("outages", "outage", "outage_low", "outage_high")
TRIAL_COLUMNS = ("trials", *OUTAGE_COLUMNS, "mean_rate", "first_percentile_rate")
LAST_COLUMNS = ("note", "format_version", "colluding_secrecy_rate", "eavesdropper_can_read")
HARVEST_OUTAGE_COLUMNS = tuple(f"harvest_{column}" for column in OUTAGE_COLUMNS)
COLLUDING_OUTAGE_COLUMNS = tuple(f"colluding_{column}" for column in OUTAGE_COLUMNS)
DEMAND_COLUMN = "required_harvest_mw"
TRUSTED_HARVESTER = "trusted harvester"
"""How the column `readers` names a harvester that no rate counts."""

RATES = {
    "paper": "secrecy_rate",
    "ergodic": "ergodic_secrecy_rate",
    "worst-case": WORST_CASE,
    "colluding": "colluding_secrecy_rate",
}
_SHORT_NAMES = RATES | {"mean": "mean_rate", "first-percentile": "first_percentile_rate"}
LABELS = {
    "secrecy_rate": "Secrecy rate, the paper's objective (bit/s/Hz)",
    "ergodic_secrecy_rate": "Ergodic secrecy rate (bit/s/Hz)",
    WORST_CASE: "Worst-case secrecy rate (bit/s/Hz)",
    "colluding_secrecy_rate": "Secrecy rate against colluders (bit/s/Hz)",
    "upper_bound": "Upper bound on the scheme's rate (bit/s/Hz)",
    "receiver_sinr_db": "Receiver's SINR (dB)",
    "harvest_dbm": "Harvested power (dBm)",
    "harvest_mw": "Harvested power (mW)",
    "uncovered_share": "Uncovered share of the site",
    "an_share": "AN's share of the power sent",
    DEMAND_COLUMN: "Required harvest (mW)",
    "trials": "Trials",
    "mean_rate": "Mean secrecy rate (bit/s/Hz)",
    "first_percentile_rate": "First percentile of the secrecy rate (bit/s/Hz)",
    "outages": "Secrecy outages",
    "outage": "Secrecy outage",
    "outage_low": "Lower limit of the secrecy outage",
    "outage_high": "Upper limit of the secrecy outage",
    "colluding_outages": "Secrecy outages against colluders",
    "colluding_outage": "Secrecy outage against colluders",
    "colluding_outage_low": "Lower limit of the outage against colluders",
    "colluding_outage_high": "Upper limit of the outage against colluders",
    "harvest_outages": "Harvest outages",
    "harvest_outage": "Harvest outage",
    "harvest_outage_low": "Lower limit of the harvest outage",
    "harvest_outage_high": "Upper limit of the harvest outage",
}


def plotted_columns(names: str, numeric: list[str], origin: str) -> list[str]:
    """The columns that a list of names or short names means, among the table's `numeric` ones.

    >>> plotted_columns("Worst-Case, harvest_dbm", list(DESIGN_COLUMNS), "rate")
    ['worst_case_secrecy_rate', 'harvest_dbm']
    """
    choices = {name: column for name, column in _SHORT_NAMES.items() if column in numeric}
    choices |= {column: column for column in numeric}
    columns = []
    for typed in names.split(","):
        name = respell(typed.strip(), choices)
        if name not in choices:
            raise InputError(
                f"{origin}: {name[:40]!r} is no numeric column. Choose from {', '.join(choices)}. "
                "Add trials for an outage or a mean."
            )
        columns.append(choices[name])
    return list(dict.fromkeys(columns))


def grouped(rows: list[Row], keys: Sequence[str]) -> list[list[Row]]:
    """The rows that share their values of the `keys`, in the order of their first appearance."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(repr([row[key] for key in keys]), []).append(row)
    return list(groups.values())


def is_numeric(rows: list[Row], key: str) -> bool:
    return all(type(row[key]) in (int, float) for row in rows)


def in_order(rows: list[Row], key: str) -> list[Row]:
    """Sorted by `key` if it holds only numbers, and otherwise as they are."""
    return sorted(rows, key=lambda row: row[key]) if is_numeric(rows, key) else rows


def rounded(value: object) -> object:
    """No solver is right to more digits than these."""
    return float(f"{value:.8g}") if isinstance(value, float) else value
