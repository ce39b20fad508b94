"""What a study found, in a few lines."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from dmrelay._workflows.study.case import Row, in_order
from dmrelay._workflows.study.plan import Study

_MOST_CURVES = 24


def describe(study: Study, rows: list[Row]) -> Iterator[str]:
    """The count of designs and, after trials, the values at which each curve meets the target."""
    counts = Counter(row["status"] for row in rows)
    yield f"Designs: {', '.join(f'{count} {status}' for status, count in sorted(counts.items()))}"
    if not study.trials:
        return
    across, *others = study.varied or ["scheme"]
    yield (
        f"The outage at {study.target_rate:g} bit/s/Hz is under {100 * study.target_outage:g} %, "
        f"with its whole interval, for {across} ="
    )
    curves: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: study.schemes.index(row["scheme"])):
        name = ", ".join([row["scheme"], *(f"{key} = {row[key]}" for key in others)])
        curves.setdefault(name if study.varied else "", []).append(row)
    for name, curve in list(curves.items())[:_MOST_CURVES]:
        yield f"  {_passing(curve, across):<12}{name and f'  ({name})'}".rstrip()
    if len(curves) > _MOST_CURVES:
        yield f"  The column meets_target has {len(curves) - _MOST_CURVES} more curves."


def _passing(curve: list[Row], key: str) -> str:
    curve, numeric = in_order(curve, key)
    parts = []
    for meets, run in groupby(curve, lambda row: row["meets_target"]):
        values = [str(row[key]) for row in run] if meets else []
        parts += [f"{values[0]} to {values[-1]}"] if numeric and len(values) > 1 else values
    return ", ".join(parts) or "none"
