"""What a run says of secrecy and harvest, in sentences, for the terminal and for the page."""

from collections.abc import Iterator

from dmrelay._design.coverage import Listener
from dmrelay._design.decodability import not_secret
from dmrelay._design.design import LEAST_RATE
from dmrelay._model.threats import named_eavesdroppers
from dmrelay._report.assumptions import spans
from dmrelay._report.design_warnings import cut_by_collusion
from dmrelay._results.node import NodePoint
from dmrelay._results.run import Run
from dmrelay._results.secrecy import (
    Measured,
    higher_peak,
    missed_peak,
    untrusted_rows,
)
from dmrelay._units import from_db, to_db

HARVEST, TOGETHER = "Harvest (dBm)", "  if the eavesdroppers cooperate"
_WORST_CASE, _COLLUDING = "worst_case_secrecy_rate", "colluding_secrecy_rate"


def alarm(run: Run) -> str | None:
    """What must be said first: that no secrecy rate is left, or that nobody knows."""
    if run.measured is None:
        return None
    if (rate := run.measured.worst_case_secrecy_rate) is None:
        return f"SECRECY UNKNOWN: {_unmeasured(run)}. An eavesdropper there may hear anything."
    return _readers(run, rate) if rate < LEAST_RATE else None


def lead(run: Run) -> str | None:
    """The one secrecy rate that a summary leads with."""
    if run.measured is None or (rate := run.measured.worst_case_secrecy_rate) is None:
        return None
    return f"Secrecy rate: {rate:.2f} bit/s/Hz, {_how(run)}."


def warning(run: Run) -> str | None:
    """Who can read uncoded data, although a wiretap code would leave a secrecy rate."""
    rate = run.measured and run.measured.worst_case_secrecy_rate
    return _readers(run, rate) if rate and rate >= LEAST_RATE else None


def figures(run: Run) -> list[tuple[str, str, str]]:
    """Rows of a name, the measured value with its 95 % interval, and the designed value."""
    if (measured := run.measured) is None:
        return []
    names = rate_names(run)
    if _COLLUDING in names:
        counted = measured.collusion and measured.collusion.method == "counted"
        names[_COLLUDING] += " (counted)" if counted else " (computed)"
    rows = [
        (name, _interval(_with_limits(measured, key), "{:.3f}"), f"{getattr(run.model, key):.3f}")
        for key, name in names.items()
    ]
    if run.scenario.harvester:
        levels_mw = _with_limits(measured, "harvest_mw")
        text = _interval([None if mw is None else to_db(mw) for mw in levels_mw], "{:.2f}")
        designed = f"{to_db(run.model.harvest_mw):.2f}"
        rows.append((HARVEST, "none" if measured.harvest_mw == 0 else text, designed))
    return rows


def rate_names(run: Run) -> dict[str, str]:
    together = {_COLLUDING: TOGETHER} if len(run.scenario.untrusted_nodes) > 1 else {}
    return {_WORST_CASE: "Worst-case secrecy rate (bit/s/Hz)"} | together


def bottom_line(run: Run) -> str | None:
    """The two figures that the method promises, in one sentence."""
    if run.measured is None:
        return None
    rate, harvest_mw = run.measured.worst_case_secrecy_rate, run.measured.harvest_mw
    parts = ["worst-case secrecy rate " + ("unknown" if rate is None else f"{rate:.2f} bit/s/Hz")]
    parts[0] += " (partly computed)" * (rate is not None and _partly_computed(run))
    if run.scenario.harvester:
        level = f"{to_db(harvest_mw):.2f} dBm" if harvest_mw else "none"
        parts.append(f"harvest {'unknown' if harvest_mw is None else level}")
    return f"Measured: {', '.join(parts)}."


def remarks(run: Run) -> list[str]:
    """How the figures came about, where that is not plain, and what they fall short of."""
    if (measured := run.measured) is None:
        return []
    lines, harvester, most_mw = [], run.scenario.harvester, measured.harvest_mw_high
    if harvester and most_mw is not None and most_mw < harvester.min_mw:
        lines.append(f"The harvester gets less than the {harvester.min_dbm:g} dBm that it needs.")
    lines += _about_the_peak(run)
    lines += _about_colluders(run, measured)
    if names := _names(run, "bound"):
        lines.append(
            f"The bench is noisier than {names} would be, so the excess noise was subtracted, with "
            "a margin towards less secrecy. No bits are counted there."
        )
    if names := _names(run, "scaled"):
        lines.append(
            f"The signal is too faint to measure at {names}, so the probe stood nearer. Its "
            "figures are scaled to the true distance, and no bits are counted."
        )
    if measured.worst_case_secrecy_rate is not None and (unmeasured := _unmeasured(run)):
        lines.append(f"Not measured: {unmeasured}.")
    return lines


def telling_nodes(run: Run) -> list[NodePoint]:
    """One row for each node. For a sector it is an unmeasured row, or else the highest SINR."""

    def danger_db(node: NodePoint) -> float:
        return float("inf") if node.sinr_db is None else node.sinr_db

    names = dict.fromkeys(node.name for node in run.nodes)
    return [max((n for n in run.nodes if n.name == name), key=danger_db) for name in names]


def _readers(run: Run, rate: float) -> str | None:
    heard = [
        Listener(node.name, node.angle_deg, node.distance_m, from_db(node.sinr_db))
        for node in untrusted_rows(run.nodes)
        if node.sinr_db is not None
    ]
    return not_secret(run.scenario, heard, rate, run.design.scheme)


def _how(run: Run) -> str:
    where = {"simulation": "in simulation", "emulator": "on emulated radios", "device": "on radios"}
    return f"measured {where[run.origin]}" + " and partly computed" * _partly_computed(run)


def _partly_computed(run: Run) -> bool:
    first_slots = (node.first_slot for node in run.nodes if node.first_slot)
    return _missed_peak(run) or any(slot.counted_sinr is None for slot in first_slots)


def _missed_peak(run: Run) -> bool:
    return bool(run.record.survey and missed_peak(run.nodes, run.record.survey))


def _about_the_peak(run: Run) -> Iterator[str]:
    if (survey := run.record.survey) and (name := higher_peak(run.nodes, survey)):
        shown = f"The soundings show {to_db(survey.peak_sinr[name]):.1f} dB for {_the(name)}"
        if _missed_peak(run):
            yield f"{shown}, where the probe could not be put. The rate is computed from that."
        else:
            yield (
                f"{shown}, more than the probe measured there. That may be the soundings' own "
                "noise, but the interval allows for it."
            )


def _about_colluders(run: Run, measured: Measured) -> Iterator[str]:
    if not (attack := measured.collusion):
        return
    if attack.method == "counted":
        yield (
            f"By combining samples, the eavesdroppers reach {to_db(attack.sinr):.1f} dB and a BER "
            f"of {attack.errors / attack.bits:.3g} ({attack.errors:,} of {attack.bits:,} bits)."
        )
    else:
        yield "The rate against eavesdroppers that cooperate is computed on their sounded channels."
    alone, together = measured.worst_case_secrecy_rate, measured.colluding_secrecy_rate
    if alone is not None and together is not None:
        source_heard = bool(run.scenario.first_hop)
        cut = cut_by_collusion(alone, together, run.design.scheme, source_heard=source_heard)
        yield from filter(None, [cut])
    if not run.record.fixed_angles_deg and not run.model.worst_collusion.exact:
        yield "They stood at the worst angles that a search found, and others may be worse."


def _with_limits(measured: Measured, key: str) -> list[float | None]:
    return [getattr(measured, key + end) for end in ("", "_low", "_high")]


def _interval(limits: list[float | None], form: str) -> str:
    value, low, high = limits
    if value is None:
        return "unknown" if high is None else f"unknown, at most {form.format(high)}"
    if high is None:
        return f"{form.format(value)} (at least {form.format(low)})"
    return f"{form.format(value)} ({form.format(low)} to {form.format(high)})"


def _the(name: str) -> str:
    return name if name[-1].isdigit() else f"the {name}"


def _names(run: Run, status: str) -> str:
    return ", ".join(dict.fromkeys(_the(node.name) for node in run.nodes if node.status == status))


def _unmeasured(run: Run) -> str:
    def why(node: NodePoint) -> str:
        where = f"{_the(node.name)} at {round(node.angle_deg, 1):g} degrees"
        if node.reached:
            return f"{where}, as the probe found no frame there"
        if not run.record.fixed_angles_deg:
            return f"{where}, as the positioner does not reach it"
        sectors = [s for name, s in named_eavesdroppers(run.scenario) if name == node.name]
        within = spans([sector.span_deg for sector in sectors] or [(node.angle_deg,) * 2])
        return f"{_the(node.name)}, as no probe stands at {within}"

    return "; ".join(why(node) for node in telling_nodes(run) if node.heard is None)
