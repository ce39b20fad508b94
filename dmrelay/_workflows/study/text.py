"""What a study found, in a few lines."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from dmrelay._results.point import binomial_interval
from dmrelay._workflows.study.case import Row, grouped, in_order
from dmrelay._workflows.study.grid import plain
from dmrelay._workflows.study.plan import Study

_MOST_CURVES = 24


def describe(study: Study, rows: list[Row]) -> Iterator[str]:
    """The count of designs, those that miss a constraint or leak, and the trials' outages."""
    counts = Counter(row["status"] for row in rows)
    yield f"Designs: {', '.join(f'{count} {status}' for status, count in sorted(counts.items()))}"
    rated = [row for row in rows if row["secrecy_rate"] is not None]
    if broken := [row for row in rated if row["status"] != "ok"]:
        yield f"Rated although they miss a constraint: {_counted(broken, rated)}"
    if rated:
        readable = _counted([row for row in rated if row["eavesdropper_can_read"]], rated)
        ideal = ", on the ideal channels" * bool(study.trials)
        yield f"Designs whose uncoded data an eavesdropper can read{ideal}: {readable}"
    if study.trials:
        yield from _harvest_outages(rated)
        yield from _secrecy_outages(study, rows)


def _counted(some: list[Row], rows: list[Row]) -> str:
    counts = Counter(row["scheme"] for row in some)
    each = ", ".join(f"{count} of {scheme}" for scheme, count in counts.items())
    return f"{len(some)} of {len(rows)}" + f" ({each})" * bool(some)


def _harvest_outages(rows: list[Row]) -> Iterator[str]:
    for (scheme,), own in grouped(rows, ["scheme"]).items():
        if not (outages := [r["harvest_outage"] for r in own if r["harvest_outage"] is not None]):
            continue
        ends = dict.fromkeys(f"{100 * end(outages):.3g}" for end in (min, max))
        partly = f", in {len(outages)} of its designs" * (len(outages) < len(own))
        yield f"Harvest outage: {' to '.join(ends)} % for {scheme}{partly}"


def _secrecy_outages(study: Study, rows: list[Row]) -> Iterator[str]:
    across, *others = study.varied or ["scheme"]
    if binomial_interval(0, study.trials)[1] >= study.target_outage:
        yield f"{study.trials} trials are too few to show that a design meets the target."
    yield (
        f"The secrecy outage at {study.target_rate:g} bit/s/Hz is under "
        f"{100 * study.target_outage:g} %, with its whole interval, for {across} ="
    )
    by_scheme = sorted(rows, key=lambda row: study.schemes.index(row["scheme"]))
    curves = list(grouped(by_scheme, ["scheme", *others] if study.varied else []).values())
    for curve in curves[:_MOST_CURVES]:
        names = [curve[0]["scheme"], *(f"{key} = {plain(curve[0][key])}" for key in others)]
        name = f"  ({', '.join(names)})" if study.varied else ""
        yield f"  {_passing(curve, across):<12}{name}".rstrip()
    if len(curves) > _MOST_CURVES:
        yield f"  The column meets_target has {len(curves) - _MOST_CURVES} more curves."


def _passing(curve: list[Row], key: str) -> str:
    curve, numeric = in_order(curve, key)
    parts = []
    for meets, run in groupby(curve, lambda row: row["meets_target"]):
        values = [plain(row[key]) for row in run] if meets else []
        parts += [f"{values[0]} to {values[-1]}"] if numeric and len(values) > 1 else values
    return ", ".join(parts) or "none"
