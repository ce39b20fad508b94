"""What a study's plot calls its schemes, keys, columns and values."""

import re
import textwrap

from dmrelay._design.coverage import Coverage
from dmrelay._design.design import SCHEMES
from dmrelay._report import style
from dmrelay._report.coverage import rate_name
from dmrelay._report.words import capitalised
from dmrelay._workflows.study.grid import HARVEST_FRACTION, plain
from dmrelay._workflows.study.plan import Study
from dmrelay._workflows.study.table import LABELS, WORST_CASE

_KNOWN = LABELS | {
    "scheme": "Scheme",
    "scheme.an_share": "Share of the relay's power given to AN",
    "power.relay_dbm": "Relay power (dBm)",
    "power.source_dbm": "Source power (dBm)",
    "power.noise_dbm": "Noise power (dBm)",
    "array.elements": "Number of elements",
    "harvester.min_dbm": "Required harvest (dBm)",
    HARVEST_FRACTION: "Required share of the largest harvest",
    "receiver.max_error_deg": "Largest pointing error (degrees)",
    "eavesdropper.max_error_deg": "Largest angle error (degrees)",
    "eavesdropper.distance_m": "Eavesdroppers' distance (m)",
    "eavesdropper.antennas": "Antennas of each eavesdropper",
    "harvester.split": "Share of the power that is harvested",
    "fading.known": "The relay knows the fading",
    "guard.radius_m": "Guard zone's radius (m)",
    "guard.half_width_deg": "Guard zone's half-width (degrees)",
    "first_hop.jam_dbm": "Jamming power (dBm)",
    "fading.rician_k_db": "Rician factor K (dB)",
    "room.echo_db": "Strongest echo (dB)",
    "impairments.phase_error_deg": "Phase error (degrees RMS)",
    "impairments.gain_error_db": "Gain error (dB RMS)",
}
_UNITS = {"deg": "degrees", "dbm": "dBm", "db": "dB", "m": "m", "hz": "Hz", "ns": "ns"}
_LINE = {"screen": 40, "column": 31}  # characters that fit beside a panel


def name_of(study: Study, key: str) -> str:
    """The label of a grid's key or of a column: the study's own, or else plain words.

    >>> name_of(dmrelay.Study(), "eavesdropper.2.angle_deg")
    'Eavesdropper 2 angle (degrees)'
    """
    if key in study.labels:
        return style.with_mathematics(study.labels[key])
    if key == WORST_CASE:
        return f"{name_of_worst_case(study)} (bit/s/Hz)"
    if key in ("outage", "colluding_outage"):
        return f"{LABELS[key]} at {study.target_rate:g} bit/s/Hz"
    if key == "harvest_outage" and study.target_harvest_dbm is not None:
        return f"{LABELS[key]} at {study.target_harvest_dbm:g} dBm"
    if key in _KNOWN:
        return _KNOWN[key]
    words = re.split(r"[._]", key.removeprefix("scheme."))
    if len(words) > 1 and words[-1] in _UNITS:
        words[-1] = f"({_UNITS[words[-1]]})"
    return style.literal(capitalised(" ".join(words)))


def name_of_worst_case(study: Study) -> str:
    """The rate is named for what it leaves out, such as the scenario's fading."""
    narrowest = max(map(Coverage, study.end_scenarios), key=lambda coverage: len(coverage.voids))
    return capitalised(rate_name(narrowest))


def upright_name(study: Study, key: str, size: style.Size = "screen") -> str:
    """`name_of`, on as many lines as a vertical axis needs."""
    name = name_of(study, key)
    if "$" in name or len(name) <= _LINE[size]:
        return name
    lines = re.split(r" (?=\(|at \d)", name)  # a unit or a target stays whole
    return "\n".join(textwrap.fill(line, _LINE[size]) for line in lines)


def value_of(study: Study, key: str, value: object) -> str:
    """A value of the grid, or a scheme, as a legend or a tick shows it.

    >>> value_of(dmrelay.Study(), "scheme.an_share", 0.1 + 0.2)
    '0.3'
    """
    if key == "scheme" and str(value) in study.labels:
        return style.with_mathematics(study.labels[str(value)])
    if key == "scheme":  # a user's function needs its file's name only where two share a name
        names = [str(scheme).rpartition(".py:")[2] for scheme in study.schemes]
        function = str(value).rpartition(".py:")[2]
        if names.count(function) == 1 and function.partition("(")[0] not in SCHEMES:
            value = function
    return style.short(plain(value))
