"""What a run says of secrecy and harvest, in sentences, for the terminal and for the page."""

from dmrelay._design.decodability import EavesdropperSinr, cut_by_collusion, not_secret
from dmrelay._results.node import NodePoint
from dmrelay._results.run import Run
from dmrelay._results.secrecy import untrusted_rows
from dmrelay._units import from_db, to_db

_COLLUDING, _HARVEST = "colluding_secrecy_rate", "Harvest (dBm)"
_NOTABLE_SOURCE_DB = 1.0
_WHY_UNMEASURED = {
    "no-lock": "the probe found no frame there",
    "out-of-reach": "the positioner does not reach it",
}


def alarm(run: Run) -> str | None:
    """What must be said first: that the message is not secret, or that nobody knows."""
    if run.measured is None:
        return None
    rate = run.measured.worst_case_secrecy_rate
    heard = [
        EavesdropperSinr(node.name, node.angle_deg, node.distance_m, from_db(node.sinr_db))
        for node in untrusted_rows(run.nodes)
        if node.sinr_db is not None
    ]
    if rate is None:
        return f"SECRECY UNKNOWN: {_unmeasured(run)}. A node that was not measured is not deaf."
    return not_secret(run.scenario, heard, rate, run.design.scheme)


def figures(run: Run) -> list[tuple[str, str, str]]:
    """Rows of a name, the measured value with its 95 % interval, and the designed value."""
    measured = run.facts["measured"]
    if measured is None:
        return []
    rates = _rates(run)
    if _COLLUDING in rates:
        rates[_COLLUDING] += " (computed)" if _computed(run) else " (counted)"
    rows = [
        (name, _interval(_with_limits(measured, key), "{:.3f}"), f"{getattr(run.model, key):.3f}")
        for key, name in rates.items()
    ]
    if run.scenario.harvester:
        levels_dbm = [
            None if mw is None else to_db(mw) for mw in _with_limits(measured, "harvest_mw")
        ]
        text = _interval(levels_dbm, "{:.2f}") if measured["harvest_mw"] != 0 else "none"
        rows.append((_HARVEST, text, f"{to_db(run.model.harvest_mw):.2f}"))
    return rows


def bottom_line(run: Run) -> str | None:
    """The two figures that the method promises, in one sentence."""
    if run.measured is None:
        return None
    rate, harvest_mw = run.measured.worst_case_secrecy_rate, run.measured.harvest_mw
    parts = ["worst-case secrecy rate " + ("unknown" if rate is None else f"{rate:.2f} bit/s/Hz")]
    if run.scenario.harvester:
        level = f"{to_db(harvest_mw):.2f} dBm" if harvest_mw else "none"
        parts.append(f"harvest {'unknown' if harvest_mw is None else level}")
    return f"Measured: {', '.join(parts)}."


def remarks(run: Run) -> list[str]:
    """How the figures came about, where that is not plain, and what they fall short of."""
    if run.measured is None:
        return []
    lines, attack, harvester = [], run.measured.collusion, run.scenario.harvester
    most_mw = run.measured.harvest_mw_high
    if harvester and most_mw is not None and most_mw < harvester.min_mw:
        lines.append(f"The harvester gets less than the {harvester.min_dbm:g} dBm that it needs.")
    if attack and attack.method == "counted":
        lines.append(
            f"Combining their samples, the listeners reach {to_db(attack.sinr):.1f} dB and a BER "
            f"of {attack.errors / attack.bits:.3g} ({attack.errors:,} of {attack.bits:,} bits)."
        )
    elif attack:
        lines.append("The figure against colluders is computed from their sounded channels.")
    alone, together = run.measured.worst_case_secrecy_rate, run.measured.colluding_secrecy_rate
    if alone is not None and together is not None:
        lines += filter(None, [cut_by_collusion(alone, together, run.design.scheme)])
    if attack and not run.model._worst_collusion.exact:
        lines.append("They stood at the worst angles that a search found; others may be worse.")
    if run.verdict and run.verdict.channel_agrees is False and _has_sectors(run):
        lines.append(
            "The model is off, so a sector's worst angle may lie between those measured. "
            "--sector-angles takes more."
        )
    if names := _names(run, "bound"):
        lines.append(
            f"The bench is noisier than {names} would be, so its noise was taken out: the SINR "
            "there is an upper bound, and no bits are counted."
        )
    if names := _names(run, "scaled"):
        lines.append(
            f"The signal is too faint to measure at {names}, so the probe stood nearer: its "
            "figures are scaled to the true distance, and no bits are counted."
        )
    if run.measured.worst_case_secrecy_rate is not None and (unmeasured := _unmeasured(run)):
        lines.append(f"Not measured: {unmeasured}.")
    return lines


def adaptation_lines(run: Run) -> list[str]:
    """What adapting found, and what the ideal design would have given."""
    if not (adaptation := run.facts["adaptation"]):
        return []
    key = "worst_case_secrecy_rate"
    ideal, rated = adaptation["ideal_on_table"], adaptation["ideal_rated"]
    gain = (
        f"Computed on that table, the ideal design would have given a worst-case rate of "
        f"{ideal[key]:.2f}, not its rated {rated[key]:.2f}; the adapted one gives "
        f"{run.facts['design'][key]:.2f}."
    )
    table = f"The design was adapted to {adaptation['angles']} soundings, which response.csv holds."
    if abs(source_db := adaptation["source_db"]) > _NOTABLE_SOURCE_DB:
        gain += (
            f" Only the adapted one reckons with the source as sounded, {source_db:+.1f} dB from "
            "the scenario's."
        )
    return [table, *adaptation["differences"], gain]


def adaptation_figures(run: Run) -> list[tuple[str, list[str]]]:
    """Each figure for the ideal design as rated and on the table, and for the adapted one."""
    adaptation = run.facts["adaptation"]
    designs = [adaptation["ideal_rated"], adaptation["ideal_on_table"], run.facts["design"]]
    rows = [(name, [f"{d[key]:.3f}" for d in designs]) for key, name in _rates(run).items()]
    if run.scenario.harvester:
        rows.append((_HARVEST, [f"{to_db(design['harvest_mw']):.2f}" for design in designs]))
    return rows


def telling_nodes(run: Run) -> list[NodePoint]:
    """One row a node: for a sector, the angle that hears most, or one that was not measured."""

    def danger_db(node: NodePoint) -> float:
        return float("inf") if node.sinr_db is None else node.sinr_db

    names = dict.fromkeys(node.name for node in run.nodes)
    return [max((n for n in run.nodes if n.name == name), key=danger_db) for name in names]


def _rates(run: Run) -> dict[str, str]:
    alone = {"worst_case_secrecy_rate": "Secrecy rate, worst case (bit/s/Hz)"}
    return alone | (
        {_COLLUDING: "  against colluders"} if len(run.scenario.untrusted_nodes) > 1 else {}
    )


def _has_sectors(run: Run) -> bool:
    return any(listener.max_error_deg for listener in run.scenario.untrusted_nodes)


def _computed(run: Run) -> bool:
    attack = run.measured and run.measured.collusion
    return not attack or attack.method == "sounded"


def _with_limits(measured: dict[str, float | None], key: str) -> list[float | None]:
    return [measured[key + end] for end in ("", "_low", "_high")]


def _interval(limits: list[float | None], form: str) -> str:
    value, low, high = limits
    if value is None:
        return "unknown" if high is None else f"unknown, at most {form.format(high)}"
    if high is None:
        return f"{form.format(value)} (at least {form.format(low)})"
    return f"{form.format(value)} ({form.format(low)} to {form.format(high)})"


def _names(run: Run, status: str) -> str:
    return ", ".join(dict.fromkeys(node.name for node in run.nodes if node.status == status))


def _unmeasured(run: Run) -> str:
    return "; ".join(
        f"{node.name} at {node.angle_deg:g} degrees, as {_WHY_UNMEASURED[node.status]}"
        for node in telling_nodes(run)
        if node.status in _WHY_UNMEASURED
    )
