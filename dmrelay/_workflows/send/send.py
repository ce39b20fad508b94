"""The whole job: measure the nodes, choose the code, send the file, and state what is claimed."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from dmrelay._bench.interface import Bench
from dmrelay._design import Design, solve
from dmrelay._errors import InputError, argument, option
from dmrelay._files.atomic import write_atomically
from dmrelay._phy.coding.wiretap import WiretapCode
from dmrelay._phy.modulation import MODULATIONS, Modulation
from dmrelay._results.folder import claim, save_record
from dmrelay._results.node import NodePoint
from dmrelay._results.positions import HARVESTER
from dmrelay._results.run import POINTS_FOLDER, SOUNDINGS_FOLDER, Run, with_record
from dmrelay._results.verdict import ADAPT_ADVICE
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db
from dmrelay._workflows.send import blocks
from dmrelay._workflows.send.assumptions import assumptions, failed_assumptions, probe_assumptions
from dmrelay._workflows.send.bounds import SinrBounds, averaging, refusal
from dmrelay._workflows.send.copies import DAMAGED_FILE, RECEIVED_FILE
from dmrelay._workflows.send.delivery import DELIVERY_FILE, Delivery
from dmrelay._workflows.send.page import PICTURES_FILE, write_page
from dmrelay._workflows.send.plan import CodeRequirements, Plan
from dmrelay._workflows.send.settings import SendSettings
from dmrelay._workflows.send.transfer import transfer_file
from dmrelay._workflows.send.transport import check_steady
from dmrelay._workflows.sweep.loop import StagedProgress
from dmrelay._workflows.sweep.measure import check_design, measuring

_log = logging.getLogger(__name__)

MAX_FILE_SYMBOLS = 10**9
_OURS = (RECEIVED_FILE, DAMAGED_FILE, "eavesdropper-*.bin", DELIVERY_FILE, PICTURES_FILE)


def send(
    file: str | os.PathLike[str] | bytes,
    scenario: Scenario,
    settings: SendSettings | None = None,
    *,
    out: str | os.PathLike[str],
    design: Design | None = None,
    progress: StagedProgress | None = None,
) -> Delivery:
    """Send a file to the receiver in secret, with no shared key.

    If the set-up breaks an assumption of the leakage bound, a warning is logged before anything
    is transmitted. The file is still sent, and its `leakage_bound` is 1.

    Args:
        file: The file's path, or its content. It may have up to 64 MiB.
        scenario: The array, the receiver, and the eavesdroppers to hide the file from.
        settings: The options. The default is `SendSettings()`.
        out: A new folder for the copies, `send.json`, the report and the measurement.
        design: The weights to send with. By default the settings' scheme is solved.
        progress: Is called as `progress(stage, done, total)` while the work goes on.

    Raises:
        InfeasibleError: The measurement leaves no secret rate. Nothing of the file was sent.

    >>> quick = dmrelay.SendSettings(bits=20_000)
    >>> delivery = dmrelay.send(b"meet at dawn", dmrelay.load_scenario("paper"), quick, out="sent")
    >>> (delivery.folder / "receiver.bin").read_bytes(), delivery.leakage_bound <= 1e-6
    (b'meet at dawn', True)
    """
    settings, folder = settings or SendSettings(), Path(out)
    content, for_nodes = blocks.read_file(file), settings._for_nodes(scenario)
    progress = progress or (lambda stage, done, total: None)
    if design and settings.adapt:
        _log.warning("The weights are not used, since %s makes its own design.", argument("adapt"))
    if design:
        check_design(scenario, design)
    _check_unused(folder)
    if failed := failed_assumptions(scenario, settings):
        _log.warning("This file will be sent with no leakage bound. %s", " ".join(failed))
    if settings.bench:
        scenario = averaging(scenario)
    with claim(folder, resume=False):
        design = design or solve(scenario, settings.scheme)
        with measuring(scenario, for_nodes, design, folder, None, progress) as (run, bench):
            run = _judged_at_the_nodes(run)
            delivery = _deliver(_name(file), content, run, bench, settings, failed, progress)
        write_atomically(folder / DELIVERY_FILE, delivery.model_dump_json(indent=1) + "\n")
        write_page(delivery, run, content)
    return delivery


def _check_unused(folder: Path) -> None:
    for pattern in (*_OURS, f"{POINTS_FOLDER}/*.json", f"{SOUNDINGS_FOLDER}/*.json"):
        if next(folder.glob(pattern), None):
            raise InputError(f"{folder}: holds results already. Choose another folder.")


def _name(file: str | os.PathLike[str] | bytes) -> str:
    """A file's name need not be Unicode. Its odd bytes become question marks."""
    return "bytes" if isinstance(file, bytes) else Path(file).name.encode(errors="replace").decode()


def _judged_at_the_nodes(run: Run) -> Run:
    """A sweep only notes nodes that are off the model. Here they are all that was measured."""
    assert run.verdict
    reasons = [
        f"{ADAPT_ADVICE}, add {option('adapt')}." if reason.startswith(ADAPT_ADVICE) else reason
        for reason in (*run.verdict.notes, *run.verdict.reasons)
    ]
    changes = {"agrees": not reasons, "reasons": reasons, "notes": []}
    run = with_record(run, verdict=run.verdict.model_copy(update=changes))
    save_record(run)
    return run


def _deliver(
    name: str,
    content: bytes,
    run: Run,
    bench: Bench,
    settings: SendSettings,
    failed: Sequence[str],
    progress: StagedProgress,
) -> Delivery:
    bounds = SinrBounds.measured(run, bench, settings)
    plan = _plan(len(content), run, bench, bounds, settings)
    check_steady(bench)
    code = WiretapCode.draw(plan.code, plan.message_bits, hashed=settings.hashed)
    eavesdroppers = _at_their_best(bounds.rows)
    nodes = [bounds.receiver, *eavesdroppers] if settings.guesses else [bounds.receiver]
    transfer = transfer_file(content, plan, code, run, bench, nodes, progress)

    drift = bench.check_drift()
    failed = [*failed, *(f"The bench changed while it sent. {finding}" for finding in drift)]
    probes_deg = sorted({row.angle_deg for row in bounds.rows})
    assumed = [] if failed else assumptions(run, bench, bounds.rows)
    at_the_probes = settings.hashed and eavesdroppers and not drift
    figure = plan.leakage + bounds.alpha if at_the_probes else 1.0
    symbols = plan.payload_symbols + transfer.resent_frames * plan.layout.payload_symbols
    arrived = not transfer.damaged_blocks
    return Delivery(
        folder=run.folder,
        file=name,
        file_bytes=len(content),
        padded_bytes=blocks.padded_bytes(len(content)),
        origin=run.origin,
        arrived=arrived,
        payload_symbols=symbols,
        secret_rate=4 * len(content) / symbols if arrived and not failed else 0.0,
        leakage_bound=1.0 if failed else figure,
        probe_leakage_bound=figure,
        interval_miss=bounds.alpha,
        covers=() if failed else tuple(node.name for node in eavesdroppers),
        covered_angles_deg=tuple(probes_deg) if bench.fixed_angles_deg and not failed else (),
        assumptions=(*assumed, *probe_assumptions(bench, colluding=settings.colluding)),
        failed_assumptions=tuple(failed),
        trusted_sinr_db=next((node.sinr_db for node in run.nodes if _is_trusted(node)), None),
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
        damaged_blocks=transfer.damaged_blocks,
        lost_frames=transfer.lost_frames,
        resent_frames=transfer.resent_frames,
        replayed_frames=transfer.replayed_frames,
        receiver=transfer.attempts[0],
        guesses=tuple(transfer.attempts[1:]),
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
        bench.layout,
        shorter_frames=bench.variable_frame_length,
    )
    plan = requirements.best_plan(
        [Modulation.named(settings.modulation)] if settings.modulation else MODULATIONS
    )
    if plan is None:
        raise refusal(run, bounds.why_not(run, bench, settings))
    if plan.payload_symbols > MAX_FILE_SYMBOLS:
        raise refusal(
            run,
            f"at a secret rate of {4 * size_bytes / plan.payload_symbols:.2g} bit/s/Hz the file "
            f"needs more than {MAX_FILE_SYMBOLS:,} symbols. Send less, or raise the rate.",
        )
    return plan


def _at_their_best(rows: Sequence[NodePoint]) -> list[NodePoint]:
    """Each eavesdropper's row with the highest SINR, in the scenario's order."""
    return [
        max((row for row in rows if row.name == name), key=lambda row: row._sinr().value)
        for name in dict.fromkeys(row.name for row in rows)
    ]


def _is_trusted(node: NodePoint) -> bool:
    return node.name == HARVESTER and not node.roles
