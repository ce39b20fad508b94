"""`dmrelay send`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from dmrelay._cli import run_options as shared
from dmrelay._cli.app import EXIT_DISAGREES, EXIT_FAULT, ScenarioArgument, app, stderr, stdout
from dmrelay._cli.options import SchemeOption, SetOption, read_scenario
from dmrelay._cli.run_options import option
from dmrelay._cli.summary import print_table, staged_progress_bar
from dmrelay._design import load_design
from dmrelay._files.schema import validate
from dmrelay._phy.modulation import ModulationName
from dmrelay._report import delivery as words
from dmrelay._results.delivery import PAGE_FILE, Delivery
from dmrelay._scenario.overrides import RANDOM_KEYS
from dmrelay._workflows.send.send import send as send_file
from dmrelay._workflows.send.settings import SendSettings, needs_bound

_SECRECY = "Secrecy"
_LINK = "Link"


@app.command(rich_help_panel="Measure")
def send(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any file of up to 64 MiB.")],
    scenario: ScenarioArgument = None,
    scheme: SchemeOption = "worst-case",
    design: shared.DesignOption = None,
    overrides: SetOption = None,
    adapt: shared.AdaptOption = False,
    out: Annotated[Path | None, option("The folder; by default, a new one in runs/.")] = None,
    as_json: Annotated[bool, option("Print send.json, and no summary.", "--json")] = False,
    leakage: Annotated[
        float, option("The largest leakage bound to accept.", panel=_SECRECY)
    ] = 1e-6,
    colluding: Annotated[
        bool, option("Cover eavesdroppers that cooperate.", "--colluding", panel=_SECRECY)
    ] = False,
    eavesdropper_margin_db: Annotated[
        float, option("Code for an eavesdropper this much stronger than measured.", panel=_SECRECY)
    ] = 1.0,
    unprotected: Annotated[
        bool, option("Send even where no leakage bound holds.", "--unprotected", panel=_SECRECY)
    ] = False,
    no_hash: Annotated[
        bool, option("NOT SECRET: show what leaks without the hash.", "--no-hash", panel=_SECRECY)
    ] = False,
    no_guesses: Annotated[
        bool, option("Let only the receiver's probe listen.", "--no-guesses", panel=_SECRECY)
    ] = False,
    modulation: Annotated[
        ModulationName | None, option("By default, the one that needs fewest symbols.", panel=_LINK)
    ] = None,
    margin_db: Annotated[
        float, option("Code for a receiver this much weaker than measured.", panel=_LINK)
    ] = 0.0,
    bits: Annotated[
        str | None, option("Bits to measure a node with; 1e6, on radios 2e5.", panel=_LINK)
    ] = None,
    seed: Annotated[int, option("Seeds the measurement, never the secret.", panel=_LINK)] = 0,
    bench: shared.BenchOption = None,
    calibration: shared.CalibrationOption = None,
    no_calibration: shared.NoCalibrationOption = False,
    bench_noise: shared.BenchNoiseOption = False,
) -> None:
    """Send a file in secret, with no key. Exits with 4 if it does not arrive whole."""
    options = {
        "scheme": scheme,
        "leakage": leakage,
        "colluding": colluding,
        "unprotected": unprotected,
        "hashed": not no_hash,
        "guesses": not no_guesses,
        "modulation": modulation,
        "margin_db": margin_db,
        "eavesdropper_margin_db": eavesdropper_margin_db,
        "bits": None if bits is None else shared.read_bits(bits),
        "seed": seed,
        "adapt": adapt,
        "bench": bench,
        "calibration": shared.chosen_calibration(calibration, no_calibration),
        "bench_noise": bench_noise,
    }
    settings = validate(SendSettings, options, "options")
    ignored = [key for key in RANDOM_KEYS if key != "fading"]
    loaded = read_scenario(scenario, overrides, ignored)
    given = load_design(design) if design else None
    with staged_progress_bar() as progress:
        delivery = send_file(
            file, loaded, settings, out=out or shared.new_folder(), design=given, progress=progress
        )
    if as_json:
        _print_list(words.alarms(delivery), stderr, "bold red")
        stdout.print(delivery.model_dump_json(indent=1))
        if not delivery.arrived:
            stderr.print(words.arrival(delivery), style="bold red")
    else:
        _print_summary(delivery)
    if delivery.warnings:
        lead = "Warning: the measurement disagrees with the model."
        _print_list([lead, *delivery.warnings], stderr if as_json else stdout)
    if delivery.failed_assumptions and needs_bound(settings):  # the bench changed while it sent
        raise typer.Exit(EXIT_FAULT)
    if not delivery.arrived:
        raise typer.Exit(EXIT_DISAGREES)


def _print_summary(delivery: Delivery) -> None:
    _print_list(words.alarms(delivery), stdout, "bold red")
    stdout.print(words.arrival(delivery), style="bold green" if delivery.arrived else "bold red")
    _print_list(words.bound(delivery), stdout)
    stdout.print(*words.coding(delivery), "", sep="\n")
    copies = words.copies(delivery)
    print_table(copies.headings, copies.rows)
    stdout.print(f"Report: {delivery.folder / PAGE_FILE}. The folder holds the file in the clear.")


def _print_list(sentences: list[str], console: Console, style: str = "") -> None:
    """The first sentence, and the others as bullets under it."""
    if sentences:
        console.print("\n- ".join(sentences), style=style)
