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

from dmrelay._cli.app import ScenarioArgument, app, stderr, stdout
from dmrelay._cli.options import SchemeOption, SetOption, SizeOption, read_scenario
from dmrelay._design.coverage import coverage_of
from dmrelay._design.design import check_fits, load_design
from dmrelay._design.solve import design_for
from dmrelay._design.weights import read_arrays
from dmrelay._errors import InputError
from dmrelay._model.model import Model
from dmrelay._model.threats import UNLISTED
from dmrelay._report import style
from dmrelay._report.coverage import lead
from dmrelay._report.design_summary import summarise
from dmrelay._report.design_warnings import ALARMS, cut_by_collusion
from dmrelay._report.patterns import MapKind, plot_map
from dmrelay._report.words import angle
from dmrelay._scenario.overrides import RANDOM_KEYS
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db

_log = logging.getLogger(__name__)

_RECORDS = ("run.json", "send.json")
_SENT_DESIGNS = ("design.npz", "ideal-design.npz")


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
    if plot:
        style.check_format(plot.suffix[1:], f"--plot {plot}")
    if out:
        _check_out(out, design_file)
    loaded = read_scenario(scenario, overrides, ignores=("impairments", "room", *RANDOM_KEYS))
    if design_file:
        # A stored bound holds for the scenario that was solved, which this need not be.
        design = replace(load_design(design_file), upper_bound=None, trace=())
        check_fits(loaded, design)
        design = replace(design, scenario=loaded)
    else:
        with stderr.status("Solving") if stderr.is_terminal else nullcontext():
            design = design_for(loaded, scheme, reference=reference)
    summary = summarise(loaded, design)
    if out:
        design.save(out)
    if plot:
        with style.sized(size, 7.5, 6.2 if loaded.site else 4.8, column_height_in=4.3) as figure:
            figure.set_layout_engine("compressed")
            plot_map(loaded, design, figure.add_subplot(), show=show)
            style.save_figure(figure, plot)
    for warning in summary["warnings"]:
        if warning.startswith(ALARMS) and not as_json:
            stdout.print(f"{warning}\n", style="bold red")
        else:
            _log.warning("%s: %s", loaded.origin, warning)
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    _print_summary(design.model, summary, design_file or design.scheme)
    for label, path in (("Saved design", out), ("Saved map", plot)):
        if path:
            stdout.print(f"{label:<14}{path}")


def _check_out(out: Path, design_file: Path | None) -> None:
    """A design may replace an earlier design, but nothing else, and no weights that were sent."""
    target = Path(os.path.realpath(out))
    in_a_run = any((target.parent / record).exists() for record in _RECORDS)
    if in_a_run and target.name.lower() in _SENT_DESIGNS:
        raise InputError(f"--out: {out} holds the weights that a run has sent. Choose another.")
    if not (out.is_file() and out.stat().st_size):
        return
    if design_file and design_file.exists() and out.samefile(design_file):
        raise InputError(f"--out: {out} is the file that --design reads. Choose another.")
    if not _is_only_a_design(out):
        raise InputError(f"--out: {out} exists and is not a design. Choose another.")


def _is_only_a_design(path: Path) -> bool:
    """A table of other numbers, or a MATLAB workspace, may read as weights too."""
    try:
        load_design(path)
        arrays = read_arrays(path, ("format_version",))
    except InputError:
        return False
    if "" in arrays:
        return arrays[""].dtype.kind == "c" and len(arrays[""]) < arrays[""].shape[1]
    return "format_version" in arrays or arrays.keys() == {"W", "an_weights"}


def _print_summary(model: Model, summary: dict[str, Any], name: object) -> None:
    scenario = model.scenario
    stdout.print(lead(coverage_of(model)), style="bold")
    stdout.print(" ".join(summary["assumptions"]), "", _node_table(summary), "", sep="\n")
    origin = scenario.origin
    if scenario.overrides:
        origin += f" with {', '.join(scenario.overrides)}"
    lines = {"Design": f"{name} for {origin}", "Other rates": _other_rates(scenario, summary)}
    for label, text in (lines | _powers(scenario, summary)).items():
        stdout.print(f"{label:<14}{text}")
    rates = model.worst_case_secrecy_rate, model.colluding_secrecy_rate
    cut = cut_by_collusion(*rates, summary["scheme"], bool(scenario.first_hop))
    if cut:
        stdout.print(cut, style="yellow")


def _other_rates(scenario: Scenario, summary: dict[str, Any]) -> str:
    parts = [
        f"{summary['constellation_secrecy_rate']:.2f} with {scenario.waveform.constellation.label}"
    ]
    if len(scenario.untrusted_nodes) > 1:
        least = "" if summary["colluding_rate_is_exact"] else "at least "
        parts.append(f"{least}{summary['colluding_secrecy_rate']:.2f} against colluders")
    if summary["secrecy_rate_if_source_heard"] is not None:
        parts.append(f"{summary['secrecy_rate_if_source_heard']:.2f} if the source is heard")
    if scenario.untrusted_nodes:
        parts.append(f"{summary['secrecy_rate']:.2f} as the paper's objective")
    return ", ".join(parts)


def _powers(scenario: Scenario, summary: dict[str, Any]) -> dict[str, str]:
    def level(key: str) -> str:
        return f"{to_db(summary[key]):z.2f} dBm" if summary[key] else "none"

    power = scenario.power
    an_percent = 100 * summary["an_mw"] / (summary["power_mw"] or 1)
    lines = {
        "Power": f"{level('power_mw')}, of {power.relay_dbm:g} allowed; {an_percent:.0f} % is AN"
    }
    if power.element_dbm is not None:
        lines["Top element"] = f"{level('peak_element_mw')}, of {power.element_dbm:g} allowed"
    if scenario.harvester:
        lines["Harvest"] = f"{level('harvest_mw')}, of {scenario.harvester.min_dbm:g} needed"
    if scenario.array.description:
        lines["Array"] = scenario.array.description
    return lines


def _node_table(summary: dict[str, Any]) -> Table:
    table = Table("", box=None, padding=(0, 1), pad_edge=False)
    for heading in ("Angle", "SINR (dB)", "BER", "Worst (dB)", "Can read"):
        table.add_column(heading, justify="right")
    for node in summary["nodes"]:
        located = node["angle_deg"] is not None
        worst = f"{node['worst_sinr_db']:.1f}" if "worst_sinr_db" in node else ""
        if worst and located:
            worst += f" at {angle(node['worst_angle_deg'])}"
        if node["name"] == UNLISTED and node["distance_m"]:
            worst += f", {node['distance_m']:.3g} m"
        table.add_row(
            node["name"].replace(UNLISTED, "unlisted"),
            angle(node["angle_deg"]) if located else "",
            f"{node['sinr_db']:.1f}",
            f"{node['ber']:.3g}",
            worst,
            "yes" if node["can_read"] else "no",
        )
    return table
