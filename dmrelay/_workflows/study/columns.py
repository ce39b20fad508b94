"""The columns of a study's table, and what a plot calls those that it can show."""

from dmrelay._errors import InputError
from dmrelay._files.fields import respell

DESIGN_COLUMNS = (
    *("secrecy_rate", "ergodic_secrecy_rate", "worst_case_secrecy_rate", "upper_bound"),
    *("receiver_sinr_db", "harvest_dbm", "an_share"),
)
OUTAGE_COLUMNS = ("outages", "outage", "outage_low", "outage_high")
TRIAL_COLUMNS = ("trials", *OUTAGE_COLUMNS, "mean_rate", "first_percentile_rate")
LAST_COLUMNS = ("note", "format_version", "colluding_secrecy_rate", "eavesdropper_can_read")
"""A new column goes at the end, so that a script that counts columns keeps working."""
HARVEST_OUTAGE_COLUMNS = tuple(f"harvest_{column}" for column in OUTAGE_COLUMNS)
DEMAND_COLUMN = "required_harvest_mw"

RATES = {
    "paper": "secrecy_rate",
    "ergodic": "ergodic_secrecy_rate",
    "worst-case": "worst_case_secrecy_rate",
    "colluding": "colluding_secrecy_rate",
}
_SHORT_NAMES = RATES | {"mean": "mean_rate", "first-percentile": "first_percentile_rate"}
LABELS = {
    "secrecy_rate": "Secrecy rate, the paper's objective (bit/s/Hz)",
    "ergodic_secrecy_rate": "Ergodic secrecy rate (bit/s/Hz)",
    "worst_case_secrecy_rate": "Worst-case secrecy rate (bit/s/Hz)",
    "colluding_secrecy_rate": "Secrecy rate against colluders (bit/s/Hz)",
    "upper_bound": "Upper bound on the scheme's rate (bit/s/Hz)",
    "receiver_sinr_db": "Receiver's SINR (dB)",
    "harvest_dbm": "Harvested power (dBm)",
    "an_share": "AN's share of the power sent",
    DEMAND_COLUMN: "Required harvest (mW)",
    "trials": "Trials",
    "mean_rate": "Mean secrecy rate (bit/s/Hz)",
    "first_percentile_rate": "First percentile of the secrecy rate (bit/s/Hz)",
    "outages": "Secrecy outages",
    "outage": "Secrecy outage",
    "outage_low": "Lower limit of the secrecy outage",
    "outage_high": "Upper limit of the secrecy outage",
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
    known = _SHORT_NAMES | {column: column for column in (*LABELS, *numeric)}
    columns = [known.get(respell(name.strip(), known), name) for name in names.split(",")]
    for column in columns:
        if column in (*TRIAL_COLUMNS, *HARVEST_OUTAGE_COLUMNS) and column not in numeric:
            raise InputError(f"{origin}: {column} comes from trials. Add trials = 1000.")
        if column not in numeric:
            choices = [name for name in _SHORT_NAMES if _SHORT_NAMES[name] in numeric]
            choices += [other for other in numeric if other not in _SHORT_NAMES.values()]
            raise InputError(
                f"{origin}: {column[:40]!r} is no numeric column. Choose from {', '.join(choices)}."
            )
    return list(dict.fromkeys(columns))
