"""What a run says of secrecy and harvest, in sentences, for the terminal and for the page.

Noise that software adds hides nothing from the room. So on radios in the air, whatever is said of a
place comes from the probes' own samples, and all other figures are called the scenario's.
"""

from collections.abc import Iterator
from dataclasses import replace

from dmrelay._design.coverage import Coverage, Listener, Method
from dmrelay._model.guard import without
from dmrelay._model.soundings import STOPS_SHORT_DEG
from dmrelay._model.threats import UNLISTED, guard_sectors
from dmrelay._report import coverage as wording
from dmrelay._report.design_warnings import cut_by_collusion, not_secret
from dmrelay._report.html import TextTable
from dmrelay._report.words import angle, capitalised, degrees, percent, spans
from dmrelay._results.node import NodePoint
from dmrelay._results.positions import RECEIVER, sectors_of
from dmrelay._results.run import Run
from dmrelay._results.secrecy import Measured, can_cooperate, higher_peak, missed_peak
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db

FIGURE_HEADINGS = ("Measured (95 % interval)", "Designed")
TOGETHER = "  if the eavesdroppers cooperate"
_WHERE = {"simulation": "in simulation", "emulator": "on emulated radios", "device": "on radios"}
_OF_A_STATUS = {
    "bound": "The bench is noisier than {} would be, so the excess noise was subtracted, with a "
    "margin towards less secrecy. No bits are counted there.",
    "scaled": "The signal is too faint to measure at {}, so the probe stood nearer. Its figures "
    "are scaled to the true distance, and no bits are counted.",
}


def run_coverage(run: Run) -> Coverage:
    """The facts behind the rate that a run leads with."""
    rate = run.measured.worst_case_secrecy_rate if run.measured else None
    own = _from_own_samples(run)
    if run.measured and own:
        rate = run.measured.probe_secrecy_rate
    listeners = []
    receiver_sinr = run.model.receiver_sinr
    for node in run.nodes:
        if node.heard and own:
            sinr = node.own_sinr_estimate().value
        elif node.heard:
            sinr = node.sinr_estimate().value
        elif node.roles:
            continue
        else:
            sinr = node.sinr_model  # a trusted harvester with no probe may still read
        if node.name == RECEIVER:
            receiver_sinr = sinr
        else:
            listeners.append(Listener(node.name, node.angle_deg, node.distance_m, sinr))
    return Coverage(
        scenario=run.scenario,
        method=_method(run),
        rate=rate,
        listeners=listeners,
        probes_deg=sorted({node.angle_deg for node in run.nodes if node.heard and node.roles}),
        receiver_sinr=receiver_sinr,
        source_on_air=run.record.wiring == "two-hops",
        uncovered_share=run.model.uncovered_share,
    )


def lead(run: Run) -> str:
    """The one secrecy rate that a summary begins and ends with, and whoever can read."""
    return wording.lead(run_coverage(run), _how_found(run))


def opening(run: Run) -> str:
    """The lead, with where eavesdroppers read and what to try, unless the alarm has said that."""
    coverage = run_coverage(run)
    line = wording.lead(replace(coverage, listeners=coverage.trusted_readers), _how_found(run))
    readers = _readers(run)
    if coverage.rate != 0 and readers:
        line += f" {readers}"
    return line


def alarm(run: Run) -> str | None:
    """What must be said first: that no secrecy rate is left, or that nobody knows."""
    rate = run_coverage(run).rate
    if run.measured and rate is None:
        return f"SECRECY UNKNOWN: {_unmeasured(run)}. An eavesdropper there may hear anything."
    return _readers(run) if rate == 0 else None


def gap(run: Run) -> str | None:
    """The directions that the rate should cover, and that no probe measured."""
    scenario = run.scenario
    record = run.record
    if scenario.site:
        return None
    if record.fixed_angles_deg:
        outside_deg = [sector.span_deg for sector in guard_sectors(scenario)]
        probed_deg = [node.angle_deg for node in run.nodes if node.name == UNLISTED and node.heard]
        if not probed_deg:
            return None  # with a guard zone, the rate is then unknown and says why
        between_deg = without(outside_deg, zip(probed_deg, probed_deg, strict=True))
        return (
            f"Outside the guard zone, probes stood only at {degrees(sorted(probed_deg))}. No probe "
            f"stood in between: {spans(between_deg)}."
        )
    wanted_deg = [sector.span_deg for sector in sectors_of(scenario)]
    unsounded_deg = without(wanted_deg, record.survey.spans_deg if record.survey else [])
    unsounded_deg = [(low, high) for low, high in unsounded_deg if high - low > STOPS_SHORT_DEG]
    if unsounded_deg and record.survey:
        return (
            f"The probe could not sound {spans(unsounded_deg)}. The search for the worst angle "
            "used the scenario's array there, and the real one may differ."
        )
    if unsounded_deg and not record.adaptation:
        return (
            "An earlier version took the worst angles from the model. If the array differs from "
            "the model, the true rate may be lower."
        )
    return None


def assumptions(run: Run) -> str:
    """Where the eavesdropper may stand, and what it hears."""
    coverage = run_coverage(run)
    share = run.model.uncovered_share
    if run.record.rows and coverage.rate is None and share is not None and share < 1:
        return (
            "Probes that stand still measure no other place of the table. If the room is as the "
            f"table says, {run.model.worst_case_secrecy_rate:.2f} bit/s/Hz holds in all but "
            f"{percent(share)} of it, as computed. `dmrelay send` checks that before it sends."
        )
    return " ".join(wording.assumptions(coverage))


def figures(run: Run) -> TextTable:
    """Each measured figure with its interval, beside the designed one."""
    measured = run.measured
    model = run.model
    rows = []
    if measured:
        name = capitalised(wording.rate_name(run_coverage(run)))
        if _from_own_samples(run):
            rows.append((name, _interval(measured, "probe_secrecy_rate"), ""))
        if run.record.on_radios:
            name = "The scenario's rate, with its noise added"
        counted = measured.collusion and measured.collusion.method == "counted"
        names = figure_names(run.scenario, name, " (counted)" if counted else " (computed)")
        for key, name in names.items():
            rows.append((name, _interval(measured, key), shown(key, getattr(model, key))))
    return TextTable("Rates are in bit/s/Hz", FIGURE_HEADINGS, rows)


def figure_names(scenario: Scenario, rate_name: str, how_combined: str = "") -> dict[str, str]:
    """The name of each figure that the scenario has, under its key."""
    names = {"worst_case_secrecy_rate": rate_name}
    if can_cooperate(scenario):
        names["colluding_secrecy_rate"] = TOGETHER + how_combined
    if scenario.harvester:
        names["harvest_mw"] = "Harvest (dBm)"
    return names


def shown(key: str, value: float | None) -> str:
    """A rate, or the harvest in dBm. An unknown figure is left empty."""
    if value is None:
        return ""
    if key != "harvest_mw":
        return f"{value:.3f}"
    return f"{to_db(value):.2f}" if value else "none"


def remarks(run: Run) -> Iterator[str]:
    """How the figures came about, where that is not plain, and what they fall short of."""
    measured = run.measured
    harvester = run.scenario.harvester
    if measured is None:
        return
    most_mw = measured.harvest_mw_high
    if harvester and most_mw is not None and most_mw < harvester.min_mw:
        yield f"The harvester gets less than the {harvester.min_dbm:g} dBm that it needs."
    if any(node.antenna_gain > 1 for node in run.nodes):
        yield "Several antennas were measured as one antenna with that much less noise."
    yield from _about_the_peak(run)
    yield from _about_colluders(run, measured)
    for status, remark in _OF_A_STATUS.items():
        names = dict.fromkeys(node.name for node in run.nodes if node.status == status)
        if names:
            yield remark.format(", ".join(map(wording.with_article, names)))
    if measured.worst_case_secrecy_rate is not None and _unmeasured(run):
        yield f"Not measured: {_unmeasured(run)}."


def worst_rows(run: Run) -> list[NodePoint]:
    """One row for each node. For a sector it is an unmeasured row, or else the highest SINR."""

    def danger_db(node: NodePoint) -> float:
        return float("inf") if node.sinr_db is None else node.sinr_db

    names = dict.fromkeys(node.name for node in run.nodes)
    return [max((n for n in run.nodes if n.name == name), key=danger_db) for name in names]


def _method(run: Run) -> Method:
    if not run.record.on_radios:
        return "simulated"
    if run.record.fixed_angles_deg:
        return "probes"
    return "turntable" if run.record.in_air else "cabled"


def _from_own_samples(run: Run) -> bool:
    """Cables have no place in the room, and older runs did not count those samples."""
    heard = [node for node in run.nodes if node.heard]
    return run.record.in_air and bool(heard) and all(node.own for node in heard)


def _readers(run: Run) -> str | None:
    return not_secret(run_coverage(run), run.design.scheme)


def _how_found(run: Run) -> str:
    how = f"measured {_WHERE[run.origin]}"
    if run.record.on_radios and not _from_own_samples(run):
        how += " with the scenario's noise added"
    first_slots = [node.first_slot for node in run.nodes if node.first_slot]
    if _missed_peak(run) or any(slot.counted_sinr is None for slot in first_slots):
        how += " and partly computed"
    return how


def _missed_peak(run: Run) -> bool:
    return bool(run.record.survey and missed_peak(run.nodes, run.record.survey))


def _about_the_peak(run: Run) -> Iterator[str]:
    search = run.record.survey
    name = higher_peak(run.nodes, search) if search else None
    if search and name:
        level = f"{to_db(search.peak_sinr[name]):.1f} dB"
        peak = f"The soundings show {level} for {wording.with_article(name)}"
        if _missed_peak(run):
            yield f"{peak}, where the probe could not be put. The rate is computed from that."
        else:
            yield (
                f"{peak}, more than the probe measured there. That may be the soundings' own "
                "noise, but the interval allows for it."
            )


def _about_colluders(run: Run, measured: Measured) -> Iterator[str]:
    attack = measured.collusion
    if attack is None:
        return
    if attack.method == "counted":
        yield (
            f"By combining samples, the scenario's eavesdroppers reach {to_db(attack.sinr):.1f} dB "
            f"and a BER of {attack.errors / attack.bits:.3g} ({attack.errors:,} of "
            f"{attack.bits:,} bits)."
        )
    else:
        yield "The rate against eavesdroppers that cooperate is computed on their sounded channels."
    alone = measured.worst_case_secrecy_rate
    together = measured.colluding_secrecy_rate
    if alone is not None and together is not None:
        cut = cut_by_collusion(alone, together, run.design.scheme, bool(run.scenario.first_hop))
        if cut:
            yield cut
    if run.record.survey and not run.record.survey.colluding_exact:
        yield "No search can rule out worse angles, so their rate allows for a computed bound."


def _interval(measured: Measured, key: str) -> str:
    value, low, high = (shown(key, getattr(measured, key + end)) for end in ("", "_low", "_high"))
    if not value:
        return f"unknown, at most {high}" if high else "unknown"
    return f"{value} ({low} to {high})" if high else f"{value} (at least {low})"


def _unmeasured(run: Run) -> str:
    def why(node: NodePoint) -> str:
        who = wording.with_article(node.name)
        if node.reached:
            return f"{who} at {angle(node.angle_deg)} degrees, as the probe found no frame there"
        if node.row is not None:
            return f"{who}, as no probe stands at its place"
        if not run.record.fixed_angles_deg:
            return f"{who} at {angle(node.angle_deg)} degrees, as the positioner does not reach it"
        sectors = [s.span_deg for s in sectors_of(run.scenario) if s.name == node.name]
        return f"{who}, as no probe stands at {spans(sectors or [(node.angle_deg,) * 2])}"

    return "; ".join(why(node) for node in worst_rows(run) if node.heard is None)
