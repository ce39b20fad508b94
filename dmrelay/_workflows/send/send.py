"""The whole job: measure the nodes, plan, carry the file, and write what each node made of it."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dmrelay._bench.interface import Bench
from dmrelay._design import Design, solve
from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._phy.coding.wiretap import WiretapCode
from dmrelay._phy.modulation import MODULATIONS, Modulation
from dmrelay._relay.relay import pilot_boost
from dmrelay._results.folder import claim
from dmrelay._results.node import NodePoint
from dmrelay._results.positions import HARVESTER, RECEIVER
from dmrelay._results.run import POINTS_FOLDER, SOUNDINGS_FOLDER, Run
from dmrelay._results.secrecy import listeners
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db
from dmrelay._workflows.link import open_link
from dmrelay._workflows.send import blocks
from dmrelay._workflows.send.bounds import SinrBounds, averaging, refusal
from dmrelay._workflows.send.copies import (
    DAMAGED_FILE,
    RECEIVED_FILE,
    Copies,
    unnamed_drafts,
    wrong_bits,
)
from dmrelay._workflows.send.delivery import DELIVERY_FILE, Attempt, Delivery
from dmrelay._workflows.send.page import PICTURES_FILE, write_page
from dmrelay._workflows.send.plan import CodeRequirements, Plan
from dmrelay._workflows.send.settings import SendSettings
from dmrelay._workflows.send.transport import BlockTransport, check_steady
from dmrelay._workflows.sweep.batches import node_post
from dmrelay._workflows.sweep.loop import StagedProgress
from dmrelay._workflows.sweep.measure import check_design, measuring

SENDING = "Sending"
MOST_SYMBOLS_A_FILE = 10**9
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
    """Carry a file, or these bytes, to the receiver in secret, and write the folder `out`.

    With no `design`, the settings' scheme is solved. Where there is no secret rate, it raises
    InfeasibleError and sends nothing of the file. `progress(stage, done, total)` follows the work.

    >>> quick = dmrelay.SendSettings(bits=20_000)
    >>> delivery = dmrelay.send(b"meet at dawn", dmrelay.load_scenario("paper"), quick, out="sent")
    >>> (delivery.folder / "receiver.bin").read_bytes(), delivery.leakage_bound <= 1e-6
    (b'meet at dawn', True)
    """
    settings, folder = settings or SendSettings(), Path(out)
    content, for_nodes = blocks.read_file(file), settings._for_nodes(scenario)
    report = progress or (lambda stage, done, total: None)
    if design:
        check_design(scenario, design)
    if settings.bench:
        scenario = averaging(scenario)
    _check_unused(folder)
    with claim(folder, resume=False):
        design = design or solve(scenario, settings.scheme)
        with measuring(scenario, for_nodes, design, folder, None, report) as (run, bench):
            bounds = SinrBounds.measured(run, settings, noiseless=bench.repeats_frames)
            plan = _plan(len(content), run, bench, bounds, settings)
            check_steady(bench)
            transfer = _Transfer(content, run, bench, settings, bounds, plan)
            delivery = transfer.deliver(_name(file), report)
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


def _plan(
    size_bytes: int, run: Run, bench: Bench, bounds: SinrBounds, settings: SendSettings
) -> Plan:
    demand = CodeRequirements(
        blocks.padded_bytes(size_bytes),
        bounds.receiver_sinr,
        bounds.listener_sinr,
        settings.leakage - bounds.alpha,
        bench.layout,
        shorter_frames=bench.variable_frame_length,
    )
    plan = demand.best_plan(
        [Modulation.named(settings.modulation)] if settings.modulation else MODULATIONS
    )
    if plan is None:
        raise refusal(run, bounds.why_not(run, colluding=settings.colluding))
    if plan.payload_symbols > MOST_SYMBOLS_A_FILE:
        raise refusal(
            run,
            f"at a secret rate of {4 * size_bytes / plan.payload_symbols:.2g} bit/s/Hz the file "
            f"needs more than {MOST_SYMBOLS_A_FILE:,} symbols. Send less, or raise the rate.",
        )
    return plan


@dataclass(frozen=True, eq=False)
class _Transfer:
    content: bytes
    run: Run
    bench: Bench
    settings: SendSettings
    bounds: SinrBounds
    plan: Plan

    def deliver(self, name: str, progress: StagedProgress) -> Delivery:
        run, plan, bounds, settings = self.run, self.plan, self.bounds, self.settings
        [receiver] = [node for node in run.nodes if node.name == RECEIVER]
        covered = _at_their_best(listeners(run.nodes))
        nodes = [receiver, *covered] if settings.guesses else [receiver]
        with open_link(self.bench, run.model, run.settings, plan.layout) as link:
            posts, played = [node_post(run, self.bench, node) for node in nodes], itertools.count(1)
            transport: BlockTransport = BlockTransport(
                link,
                posts,
                pilot_boost(run.model),
                lambda: progress(
                    SENDING, next(played), plan.blocks * plan.frames * transport.plays
                ),
            )
            attempts, damaged_blocks = self._carry(transport, nodes)
        resent_frames = transport.resent_frames
        symbols = plan.payload_symbols + resent_frames * plan.layout.payload_symbols
        drift = self.bench.check_drift()
        secret = settings.hashed and not drift
        return Delivery(
            folder=run.folder,
            file=name,
            file_bytes=len(self.content),
            padded_bytes=blocks.padded_bytes(len(self.content)),
            origin=run.origin,
            arrived=not damaged_blocks,
            payload_symbols=symbols,
            secret_rate=4 * len(self.content) / symbols if secret and not damaged_blocks else 0.0,
            leakage_bound=plan.leakage + bounds.alpha if secret else 1.0,
            interval_miss=bounds.alpha,
            covers=tuple(node.name for node in covered) if secret else (),
            trusted_sinr_db=next((n.sinr_db for n in run.nodes if _is_trusted(n)), None),
            colluding=settings.colluding,
            hashed=settings.hashed,
            receiver_sinr_db=to_db(bounds.receiver_sinr),
            listener_sinr_db=to_db(bounds.listener_sinr),
            modulation=plan.code.modulation.name,
            code_rate=plan.code.rate,
            blocks=plan.blocks,
            block_symbols=plan.code.symbols,
            block_message_bits=plan.message_bits,
            block_random_bits=plan.random_bits,
            damaged_blocks=damaged_blocks,
            lost_frames=transport.lost_frames,
            resent_frames=resent_frames,
            replayed_frames=transport.replayed_frames,
            receiver=attempts[0],
            guesses=tuple(attempts[1:]),
            warnings=(*drift, *(run.verdict.reasons if run.verdict else ())),
        )

    def _carry(
        self, transport: BlockTransport, nodes: Sequence[NodePoint]
    ) -> tuple[list[Attempt], int]:
        """Every node's attempt, and how many blocks the receiver lost."""
        content, plan, folder = self.content, self.plan, self.run.folder
        code = WiretapCode.draw(plan.code, plan.message_bits, hashed=self.settings.hashed)
        sinr = _sinr(nodes[0])
        with unnamed_drafts(folder, len(nodes)) as drafts:
            copies, errors = Copies(drafts, code, sinr, len(content)), [0] * len(nodes)
            for index in range(plan.blocks):
                piece = content[index * plan.piece_bytes : (index + 1) * plan.piece_bytes]
                symbols = code.encode(blocks.pack(content, index, plan.piece_bytes))
                for n, copy in enumerate(copies.add(transport.carry(symbols, plan.frames))):
                    errors[n] += wrong_bits(copy, piece)
            names = copies.save(folder)
        attempts = [
            Attempt(
                name=node.name,
                angle_deg=node.angle_deg,
                distance_m=node.distance_m,
                sinr_db=to_db(_sinr(node)),
                file=name,
                errors=wrong,
                ber=wrong / (8 * len(content)) if content else None,
            )
            for node, name, wrong in zip(nodes, names, errors, strict=True)
        ]
        return attempts, copies.damaged_blocks


def _at_their_best(rows: Sequence[NodePoint]) -> list[NodePoint]:
    """Each listener's row with the highest SINR, in the scenario's order."""
    names = dict.fromkeys(row.name for row in rows)
    return [max((row for row in rows if row.name == name), key=_sinr) for name in names]


def _is_trusted(node: NodePoint) -> bool:
    return node.name == HARVESTER and not node.roles


def _sinr(node: NodePoint) -> float:
    return node._sinr().value
