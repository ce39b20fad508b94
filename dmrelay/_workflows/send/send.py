"""The whole job: measure the nodes, choose the code, send the file, and state what is claimed."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dmrelay._bench.interface import Bench
from dmrelay._design import Design
from dmrelay._design.coverage import Coverage
from dmrelay._design.solve import design_for
from dmrelay._errors import InputError, argument
from dmrelay._files.atomic import write_atomically, writing
from dmrelay._model.threats import threats
from dmrelay._phy.coding.wiretap import WiretapCode
from dmrelay._phy.modulation import MODULATIONS, Modulation
from dmrelay._relay.message_level import for_constellation
from dmrelay._report.delivery import assumptions, write_page
from dmrelay._results.delivery import (
    DAMAGED_FILE,
    DELIVERY_FILE,
    PICTURES_FILE,
    RECEIVED_FILE,
    Delivery,
)
from dmrelay._results.folder import claim
from dmrelay._results.node import NodePoint
from dmrelay._results.positions import HARVESTER
from dmrelay._results.run import POINTS_FOLDER, SOUNDINGS_FOLDER, Run
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._units import to_db
from dmrelay._workflows.measuring.link import open_link
from dmrelay._workflows.measuring.measure import check_design, measuring
from dmrelay._workflows.measuring.progress import StagedProgress, unreported
from dmrelay._workflows.send import blocks, setup
from dmrelay._workflows.send.bounds import SinrBounds, no_secret_rate, refusal, sinr_bounds
from dmrelay._workflows.send.copies import Copies, unnamed_drafts
from dmrelay._workflows.send.plan import CodeRequirements, Plan
from dmrelay._workflows.send.room import echoes
from dmrelay._workflows.send.settings import SendSettings, for_nodes, needs_bound
from dmrelay._workflows.send.transfer import Transfer

_log = logging.getLogger(__name__)

MAX_FILE_SYMBOLS = 10**9
_MANY_FRAMES = 500  # a frame takes about 0.1 to 0.3 s, in simulation and on radios
_OURS = (RECEIVED_FILE, DAMAGED_FILE, "eavesdropper-*.bin", DELIVERY_FILE, PICTURES_FILE)


def send(
    file: str | os.PathLike[str] | bytes,
    scenario: Scenario | str | os.PathLike[str],
    settings: SendSettings | None = None,
    *,
    out: str | os.PathLike[str],
    design: Design | None = None,
    progress: StagedProgress | None = None,
) -> Delivery:
    """Send a file to the receiver in secret, with no shared key.

    The harvester counts as an eavesdropper, unless the scenario says that it is trusted.

    Args:
        file: The file's path, or its content. It may have up to 64 MiB.
        scenario: The array, the receiver, and the eavesdroppers to hide the file from. A
            scenario's path or an example's name will do.
        settings: The options. The default is `SendSettings()`.
        out: A new folder for the copies, `send.json`, the report and the measurement. Only its
            owner can read it.
        design: The weights to send with. By default the settings' scheme is solved.
        progress: Is called as `progress(stage, done, total)` while the work goes on.

    Returns:
        Whether the file arrived, its leakage bound, and what that bound covers.

    Raises:
        InfeasibleError: No bound holds on this set-up, or the measurement leaves no secret rate.
            Nothing of the file was sent.

    >>> quick = dmrelay.SendSettings(bits=20_000)
    >>> delivery = dmrelay.send(b"meet at dawn", "paper", quick, out="sent")
    >>> (delivery.folder / "receiver.bin").read_bytes(), delivery.leakage_bound <= 1e-6
    (b'meet at dawn', True)
    """
    scenario = as_scenario(scenario)
    settings = settings or SendSettings()
    progress = progress or unreported
    folder = Path(out)
    content = blocks.read_file(file)
    if design and settings.adapt:
        _log.warning("The weights are not used, since %s makes its own design.", argument("adapt"))
    if design:
        check_design(scenario, design)
    _check_unused(folder)

    coverage = setup.planned_coverage(scenario, settings)
    failed = setup.failed_assumptions(coverage, settings)
    if failed:
        _log.warning("This file will be sent with no leakage bound. %s", " ".join(failed))
    scenario = setup.distrusting(scenario)
    coverage = replace(coverage, scenario=scenario)
    if settings.bench:
        scenario = setup.averaging(scenario)

    with claim(folder, resume=False):
        _make_private(folder)
        design = design or _design(scenario, settings)
        sweep = for_nodes(settings, coverage)
        opening = measuring(scenario, sweep, design, folder, progress, nodes_decide=True)
        with opening as (run, bench):
            name = _name(file)
            delivery = _deliver(name, content, run, bench, settings, coverage, failed, progress)
        write_atomically(folder / DELIVERY_FILE, delivery.model_dump_json(indent=1) + "\n")
        write_page(delivery, run, content)
    return delivery


def _design(scenario: Scenario, settings: SendSettings) -> Design:
    """Unlike `solve`, this does not warn of who can read uncoded data, which the code defeats."""
    design = design_for(scenario, settings.scheme)
    check_design(scenario, design)
    if design.scheme != "worst-case" or settings.colluding:
        return design
    model = for_constellation(design.model, settings.modulation or "64qam")
    return replace(design, W=model.W, an_weights=model.an_weights)


def _check_unused(folder: Path) -> None:
    for pattern in (*_OURS, f"{POINTS_FOLDER}/*.json", f"{SOUNDINGS_FOLDER}/*.json"):
        if any(folder.glob(pattern)):
            raise InputError(f"{folder}: holds results already. Choose another folder.")


def _make_private(folder: Path) -> None:
    """A folder that holds other things may be shared, and stays so. The copies are private too."""
    if all(path.name == ".lock" for path in folder.iterdir()):
        with writing(folder):
            folder.chmod(0o700)


def _name(file: str | os.PathLike[str] | bytes) -> str:
    """A file's name need not be Unicode. Its odd bytes become question marks."""
    return "bytes" if isinstance(file, bytes) else Path(file).name.encode(errors="replace").decode()


def _deliver(
    name: str,
    content: bytes,
    run: Run,
    bench: Bench,
    settings: SendSettings,
    coverage: Coverage,
    failed: Sequence[str],
    progress: StagedProgress,
) -> Delivery:
    unmodelled = echoes(run)
    if unmodelled and needs_bound(settings):
        raise refusal(run, f"no leakage bound would hold. {unmodelled} {setup.without_a_bound()}")
    if unmodelled:
        failed = [*failed, unmodelled]
    bounds = sinr_bounds(run, bench, settings)
    plan = _plan(len(content), run, bench, bounds, settings)
    code = WiretapCode.draw(plan.code, plan.message_bits, hashed=settings.hashed)
    nodes = [bounds.receiver]
    if settings.guesses:
        nodes += _at_their_best(bounds.rows)
    with (
        open_link(bench, run.model, run.settings, plan.layout) as link,
        unnamed_drafts(run.folder, len(nodes)) as drafts,
    ):
        transfer = Transfer(run, link, plan, nodes, progress)
        copies = Copies(nodes, drafts, code)
        for index in range(plan.blocks):
            symbols = code.encode(blocks.pack(content, index, plan.piece_bytes))
            copies.add(transfer.carry(symbols), index, len(content))
        received, *guesses = copies.save(run.folder, content)

    drift = bench.check_drift()
    failed = [*failed, *(f"The bench changed while it sent. {finding}" for finding in drift)]
    names = tuple(dict.fromkeys(threat.name for threat in threats(run.scenario)))
    figure = plan.leakage + bounds.alpha if settings.hashed and names and not drift else 1.0
    sent_symbols = plan.payload_symbols + transfer.resent_frames * plan.layout.payload_symbols
    rate = 8 * len(content) / (sent_symbols * run.scenario.slots)
    covered = replace(coverage, uncovered_share=bounds.uncovered_share)
    arrived = not copies.damaged_blocks
    return Delivery(
        folder=run.folder,
        file=name,
        file_bytes=len(content),
        padded_bytes=blocks.padded_bytes(len(content)),
        origin=run.origin,
        arrived=arrived,
        payload_symbols=sent_symbols,
        secret_rate=rate if arrived and not failed else 0.0,
        leakage_bound=1.0 if failed else figure,
        probe_leakage_bound=figure,
        interval_miss=bounds.alpha,
        uncovered_share=1.0 if failed and run.scenario.site else bounds.uncovered_share,
        covers=() if failed else names,
        covered_angles_deg=() if failed else tuple(coverage.probes_deg),
        assumptions=assumptions(covered, holds=not failed, colluding=settings.colluding),
        failed_assumptions=tuple(failed),
        trusted_sinr_db=_trusted_sinr_db(run),
        colluding=settings.colluding,
        hashed=settings.hashed,
        receiver_sinr_db=to_db(bounds.receiver_sinr),
        listener_sinr_db=to_db(bounds.eavesdropper_sinr),
        eavesdropper_margin_db=settings.eavesdropper_margin_db,
        modulation=plan.code.modulation.name,
        code_rate=plan.code.rate,
        blocks=plan.blocks,
        block_symbols=plan.code.symbols,
        block_message_bits=plan.message_bits,
        block_random_bits=plan.random_bits,
        damaged_blocks=copies.damaged_blocks,
        lost_frames=transfer.lost_frames,
        resent_frames=transfer.resent_frames,
        replayed_frames=transfer.replayed_frames,
        receiver=received,
        guesses=tuple(guesses),
        warnings=(*drift, *(run.verdict.reasons if run.verdict else ())),
    )


def _plan(
    size_bytes: int, run: Run, bench: Bench, bounds: SinrBounds, settings: SendSettings
) -> Plan:
    requirements = CodeRequirements(
        blocks.padded_bytes(size_bytes),
        bounds.receiver_sinr,
        bounds.eavesdropper_sinr,
        settings.leakage - bounds.alpha,
        bench.facts.layout,
        shorter_frames=not bench.facts.radiates,
    )
    modulations = [Modulation.named(settings.modulation)] if settings.modulation else MODULATIONS
    plan = requirements.best_plan(modulations)
    if plan is None:
        raise no_secret_rate(run, bounds, settings)
    if plan.payload_symbols > MAX_FILE_SYMBOLS:
        raise refusal(
            run,
            f"the secret rate is so low that the file needs {plan.payload_symbols:,} symbols, and "
            f"the limit is {MAX_FILE_SYMBOLS:,}. Send less, or raise the rate.",
        )
    frames = plan.blocks * plan.frames
    if frames > _MANY_FRAMES:
        _log.warning("The file needs %s frames, which will take minutes.", f"{frames:,}")
    return plan


def _at_their_best(rows: Sequence[NodePoint]) -> list[NodePoint]:
    """Each eavesdropper's row with the highest SINR, in the scenario's order."""
    return [
        max((row for row in rows if row.name == name), key=lambda row: row.sinr_estimate().value)
        for name in dict.fromkeys(row.name for row in rows)
    ]


def _trusted_sinr_db(run: Run) -> float | None:
    """What a trusted harvester hears: as it was measured, or else by the model.

    One with a split is a part of the receiver.
    """
    harvester = run.scenario.harvester
    if harvester is None or harvester.split or not harvester.trusted:
        return None
    [node] = [node for node in run.nodes if node.name == HARVESTER]
    return node.sinr_db if node.heard else to_db(node.sinr_model)
