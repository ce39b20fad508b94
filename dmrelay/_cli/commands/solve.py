"""`dmrelay solve`."""

import json
import logging
import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from dmrelay import _design
from dmrelay._cli.app import ScenarioArgument, app, stderr, stdout
from dmrelay._cli.options import SchemeOption, SetOption, SizeOption, read_scenario
from dmrelay._design.decodability import cut_by_collusion
from dmrelay._design.solve import quietly
from dmrelay._design.summary import ALARMS, objective_of
from dmrelay._design.weights import read_arrays
from dmrelay._errors import InputError
from dmrelay._model.guard import UNLISTED
from dmrelay._phy.modulation import Modulation
from dmrelay._report import style
from dmrelay._report.patterns import MapKind, plot_map
from dmrelay._scenario.overrides import RANDOM_KEYS
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db

_log = logging.getLogger(__name__)

_WORST_CASE = "worst_case_secrecy_rate"
_RECORDS, _SENT_DESIGNS = ("run.json", "send.json"), ("design.npz", "ideal-design.npz")


@app.command(rich_help_panel="Design")
def solve(
    scenario: ScenarioArgument = None,
    scheme: SchemeOption = "srm",
    overrides: SetOption = None,
    design_file: Annotated[
        Path | None,
        typer.Option("--design", help="Rate these weights instead: .npz, .mat, .npy or CSV."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Save W and the AN weights: .npz, .mat, .npy or .csv.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw where the message can be read: .png, .pdf or .svg.")
    ] = None,
    show: Annotated[
        MapKind,
        typer.Option("--map", help="What --plot shows: who can read, or the secrecy rate."),
    ] = "readable",
    size: SizeOption = "screen",
    reference: Annotated[
        bool, typer.Option("--reference", help="Solve the paper's own programs in cvxpy: slow.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Design the relay's weights, or rate your own, and print what they achieve."""
    if design_file and (reference or scheme != "srm"):
        other = "--reference" if reference else "--scheme"
        raise InputError(f"--design gives the weights, so {other} has nothing to solve. Drop one.")
    if show != "readable" and not plot:
        raise InputError(f"--map {show} needs a file to draw in. Add --plot map.png.")
    _check_outputs(out, plot, design_file)
    loaded = read_scenario(scenario, overrides, ignores=("impairments", "room", *RANDOM_KEYS))
    if design_file:
        # A stored bound holds for the scenario that was solved, which this need not be.
        design = replace(_design.load_design(design_file), upper_bound=None, trace=())
    else:
        with quietly(), stderr.status("Solving") if stderr.is_terminal else nullcontext():
            design = _design.solve(loaded, scheme, reference=reference)
    summary = _design.summarise(loaded, design)
    if out:
        design.save(out)
    if plot:
        with style.sized(size, 7.5, 4.8, column_height_in=4.3) as figure:
            figure.set_layout_engine("compressed")
            plot_map(loaded, design, figure.add_subplot(), show=show)
            style.save_figure(figure, plot)
    alarms = [text for text in summary["warnings"] if text.startswith(ALARMS) and not as_json]
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        for alarm in alarms:
            stdout.print(f"{alarm}\n", style="bold red")
        name = " with ".join(filter(None, [loaded.origin, ", ".join(loaded.overrides)]))
        took = "" if design_file else f", in {1e3 * summary['solve_seconds']:,.0f} ms"
        stdout.print(
            f"{design_file or design.scheme} for {name}{took}. All figures are computed.\n"
        )
        _print_summary(loaded, summary)
        if saved := [f"{what}: {path}" for what, path in (("Design", out), ("Map", plot)) if path]:
            stdout.print("", *saved, sep="\n")
    for warning in summary["warnings"]:
        if warning not in alarms:
            _log.warning("%s: %s", loaded.origin, warning)


def _check_outputs(out: Path | None, plot: Path | None, design_file: Path | None) -> None:
    if plot:
        style.check_format(plot.suffix[1:], f"--plot {plot}")
    if (
        out
        and (real := Path(os.path.realpath(out))).name.lower() in _SENT_DESIGNS
        and any(real.with_name(record).exists() for record in _RECORDS)
    ):
        raise InputError(f"--out: {out} holds the weights that a run has sent. Choose another.")
    if not (out and out.is_file() and out.stat().st_size):
        return
    if design_file and design_file.exists() and out.samefile(design_file):
        raise InputError(f"--out: {out} is the file that --design reads. Choose another.")
    if not _is_only_a_design(out):
        raise InputError(f"--out: {out} exists and is not a design. Choose another.")


def _is_only_a_design(path: Path) -> bool:
    """A table of other numbers, or a MATLAB workspace, may read as weights too."""
    try:
        _design.load_design(path)
        arrays = read_arrays(path, ("format_version",))
    except InputError:
        return False
    if "" in arrays:
        return arrays[""].dtype.kind == "c" and len(arrays[""]) < arrays[""].shape[1]
    return "format_version" in arrays or arrays.keys() == {"W", "an_weights"}


def _print_summary(scenario: Scenario, summary: dict[str, Any]) -> None:
    stdout.print(f"{'Secrecy rate':<20}{_rate(summary, _WORST_CASE, 'bit/s/Hz in the worst case')}")
    for sentence in summary["assumptions"]:
        stdout.print(f"  {sentence}")
    if (rate := summary["secrecy_rate_if_source_heard"]) is not None:
        stdout.print(
            f"  If it heard the source ([first_hop]), these weights would give {rate:.4f}."
        )
    for lines in (_other_rates(scenario, summary), _powers(scenario, summary)):
        stdout.print("", *(f"{label:<20}{text}" for label, text in lines.items()), sep="\n")
    stdout.print("", _node_table(summary))
    rates = summary[_WORST_CASE], summary["colluding_secrecy_rate"]
    if cut := cut_by_collusion(*rates, summary["scheme"], bool(scenario.first_hop)):
        stdout.print(f"\n{cut}", style="yellow")


def _rate(summary: dict[str, Any], key: str, meaning: str) -> str:
    inexact = key == "colluding_secrecy_rate" and not summary["colluding_rate_is_exact"]
    text = f"{summary[key]:.4f} {'or more ' * inexact}{meaning}"
    if key == objective_of(summary["scheme"]) and summary["upper_bound"] is not None:
        text += f"; no design exceeds {summary['upper_bound']:.4f}"
    return text


def _other_rates(scenario: Scenario, summary: dict[str, Any]) -> dict[str, str]:
    label, listed = Modulation.named(summary["modulation"]).label, len(scenario.untrusted_nodes)
    meaning = "in the worst case; all other rates assume Gaussian symbols"
    lines = {f"With {label}": _rate(summary, "constellation_secrecy_rate", meaning)}
    if listed > 1:
        meaning = "if the listed eavesdroppers combine their samples"
        lines["Colluding"] = _rate(summary, "colluding_secrecy_rate", meaning)
    if listed:
        meaning = "on average over the listed eavesdroppers' angle errors"
        lines["Ergodic"] = _rate(summary, "ergodic_secrecy_rate", meaning)
        lines["Paper's objective"] = _rate(summary, "secrecy_rate", "from their mean powers")
    if trace := summary["trace"]:
        lines["Convergence"] = f"from {trace[0]:.4f} in {len(trace) - 1} steps"
    return lines


def _powers(scenario: Scenario, summary: dict[str, Any]) -> dict[str, str]:
    def share(key: str) -> str:
        return f"{100 * summary[key] / (summary['power_mw'] or 1):.1f} %"

    def level(key: str) -> str:
        return f"{to_db(summary[key]):.2f} dBm" if summary[key] else "none"

    lines = {
        "Relay power": f"{level('power_mw')}, of {scenario.power.relay_dbm:g} allowed",
        "  message": share("message_mw"),
        "  forwarded noise": share("forwarded_noise_mw"),
        "  artificial noise": f"{share('an_mw')}, of rank {summary['an_rank']}",
        "  busiest element": level("peak_element_mw"),
    }
    if scenario.first_hop and scenario.first_hop.jam_mw:
        lines["  forwarded noise"] += f", and {share('forwarded_jamming_mw')} of forwarded jamming"
    if scenario.power.element_dbm is not None:
        lines["  busiest element"] += f", of {scenario.power.element_dbm:g} allowed"
    if scenario.harvester:
        lines["Harvest"] = f"{level('harvest_mw')}, of {scenario.harvester.min_dbm:g} needed"
    if scenario.array.description:
        lines["Array"] = scenario.array.description
    broken = ", ".join(f"{each['key']} by {each['by_db']:.3g} dB" for each in summary["broken"])
    return lines | {"Feasible": f"no: it misses {broken}" if broken else "yes"}


def _node_table(summary: dict[str, Any]) -> Table:
    table = Table("", box=None, padding=(0, 1), pad_edge=False)
    for heading in ("Angle", "SINR (dB)", "BER", "Worst in sector (dB)", "Can read"):
        table.add_column(heading, justify="right")
    for node in summary["nodes"]:
        worst = ""
        if "worst_sinr_db" in node:
            worst = f"{node['worst_sinr_db']:.1f} at {node['worst_angle_deg']:.1f}"
        if node["name"] == UNLISTED and node["distance_m"]:
            worst += f", {node['distance_m']:.4g} m"
        cells = f"{round(node['angle_deg'], 2):g}", f"{node['sinr_db']:.1f}", f"{node['ber']:.3g}"
        table.add_row(node["name"], *cells, worst, "yes" if node["can_read"] else "no")
    return table
