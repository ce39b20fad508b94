"""What a study found, in a few lines."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby

from dmrelay._report.coverage import with_article
from dmrelay._report.words import capitalised, percent, some
from dmrelay._results.point import binomial_interval
from dmrelay._workflows.study.grid import plain
from dmrelay._workflows.study.labels import name_of_worst_case
from dmrelay._workflows.study.plan import Study
from dmrelay._workflows.study.table import (
    LABELS,
    OUTAGES,
    TRUSTED_HARVESTER,
    WORST_CASE,
    Row,
    grouped,
    in_order,
    is_numeric,
)

_MOST_CURVES = 24


def describe(study: Study, rows: list[Row]) -> Iterator[str]:
    """The rates and whoever can read, the count of designs, and the trials' outages."""
    rated = [row for row in rows if row[WORST_CASE] is not None]
    if rated:
        rates = _range((row[WORST_CASE] for row in rated), ".2f")
        yield f"{name_of_worst_case(study)}: {rates} bit/s/Hz, computed."
    shares = [row["uncovered_share"] for row in rated if row["uncovered_share"] is not None]
    if shares:
        yield f"Each rate fails in at most {percent(max(shares))} of the site, at 95 % confidence."
    yield from _readers(rated)
    counts = Counter(row["status"] for row in rows)
    yield f"Designs: {', '.join(f'{count} {status}' for status, count in sorted(counts.items()))}"
    broken = [row for row in rated if row["status"] != "ok"]
    if broken:
        yield f"Rated although they miss a constraint: {_counted(broken, rated)}"
    for column in OUTAGES:
        percents = [100 * row[column] for row in rated if row.get(column) is not None]
        if percents:
            yield f"{LABELS[column]}: {_range(percents, '.3g')} %"
    if study.trials:
        yield from _secrecy_outages(study, rows)


def _readers(rows: list[Row]) -> Iterator[str]:
    trusting = [row for row in rows if TRUSTED_HARVESTER in (row["readers"] or "")]
    if trusting:
        yield f"The harvester is trusted, and can read the message in {_counted(trusting, rows)}."
    leaking = [row for row in rows if row["eavesdropper_can_read"]]
    if leaking:
        names = {name for row in leaking for name in row["readers"].split(", ")}
        who = some([with_article(name) for name in sorted(names - {TRUSTED_HARVESTER})])
        yield f"{capitalised(who)} can read uncoded data in {_counted(leaking, rows)}."


def _range(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    low, high = format(ordered[0], form), format(ordered[-1], form)
    return low if low == high else f"{low} to {high}"


def _counted(part: list[Row], rows: list[Row]) -> str:
    each = ", ".join(f"{len(own)} of {own[0]['scheme']}" for own in grouped(part, ["scheme"]))
    return f"{len(part)} of {len(rows)} designs ({each})"


def _secrecy_outages(study: Study, rows: list[Row]) -> Iterator[str]:
    if binomial_interval(0, study.trials)[1] >= study.target_outage:
        yield f"{study.trials} trials are too few to show that a design meets the target."
    across, *others = [*study.varied, "scheme"]
    yield (
        f"The secrecy outage at {study.target_rate:g} bit/s/Hz is under "
        f"{100 * study.target_outage:g} %, with its whole interval, for {across} ="
    )
    curves = grouped(rows, others)
    for curve in curves[:_MOST_CURVES]:
        line = f"  {_passing(curve, across):<12}"
        if others:
            settings = [f"{key} = {plain(curve[0][key])}" for key in others[:-1]]
            line += f"  ({', '.join([curve[0]['scheme'], *settings])})"
        yield line.rstrip()
    if len(curves) > _MOST_CURVES:
        yield f"  The column meets_target has {len(curves) - _MOST_CURVES} more curves."


def _passing(curve: list[Row], key: str) -> str:
    """The values of `key` at which the target is met, with neighbouring numbers as a range."""
    parts = []
    for meets, run in groupby(in_order(curve, key), lambda row: row["meets_target"]):
        values = [plain(row[key]) for row in run]
        if len(values) > 1 and is_numeric(curve, key):
            values = [f"{values[0]} to {values[-1]}"]
        if meets:
            parts += values
    return ", ".join(parts) or "none"
