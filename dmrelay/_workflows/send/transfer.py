"""The file's blocks, from the encoder through the link to each node's copy."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from dmrelay._bench.interface import Bench
from dmrelay._phy.coding.wiretap import WiretapCode
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import pilot_boost
from dmrelay._results.node import NodePoint
from dmrelay._results.run import Run
from dmrelay._units import Samples, to_db
from dmrelay._workflows.link import open_link
from dmrelay._workflows.measuring.batches import node_probe
from dmrelay._workflows.measuring.progress import StagedProgress
from dmrelay._workflows.send import blocks
from dmrelay._workflows.send.copies import Copies, unnamed_drafts, wrong_bits
from dmrelay._workflows.send.delivery import Attempt
from dmrelay._workflows.send.plan import Plan
from dmrelay._workflows.send.transport import BlockTransport

SENDING = "Sending"


@dataclass(frozen=True)
class Transfer:
    """Each node's attempt, the receiver's first, and the counts that `Delivery` explains."""

    attempts: Sequence[Attempt]
    damaged_blocks: int
    lost_frames: int
    resent_frames: int
    replayed_frames: int


def transfer_file(
    content: bytes,
    plan: Plan,
    code: WiretapCode,
    run: Run,
    bench: Bench,
    nodes: Sequence[NodePoint],
    progress: StagedProgress,
) -> Transfer:
    """Send the file to the first of `nodes`, and write every node's copy into the run's folder."""
    played, errors = itertools.count(1), [0] * len(nodes)

    def count_frame() -> None:
        progress(SENDING, next(played), plan.blocks * plan.frames * transport.plays)

    with (
        open_link(bench, run.model, run.settings, plan.layout) as link,
        unnamed_drafts(run.folder, len(nodes)) as drafts,
    ):
        positions = [node_probe(run, bench, node) for node in nodes]
        transport = BlockTransport(link, positions, pilot_boost(run.model), count_frame)
        copies = Copies(drafts, code, nodes[0].sinr_estimate().value, len(content))
        for index in range(plan.blocks):
            piece = content[index * plan.piece_bytes : (index + 1) * plan.piece_bytes]
            symbols = code.encode(blocks.pack(content, index, plan.piece_bytes))
            heard = transport.carry(symbols, plan.frames)
            for row, node in zip(heard, nodes, strict=True):
                _add_first_slot(row, symbols, node)
            for number, copy in enumerate(copies.add(heard)):
                errors[number] += wrong_bits(copy, piece)
        files = copies.save(run.folder)
    attempts = [
        Attempt(
            name=node.name,
            angle_deg=node.angle_deg,
            distance_m=node.distance_m,
            sinr_db=to_db(node.sinr_estimate().value),
            file=file,
            errors=wrong,
            ber=wrong / (8 * len(content)) if content else None,
        )
        for node, file, wrong in zip(nodes, files, errors, strict=True)
    ]
    frames = transport.lost_frames, transport.resent_frames, transport.replayed_frames
    return Transfer(attempts, copies.damaged_blocks, *frames)


def _add_first_slot(relayed: Samples, sent: Samples, node: NodePoint) -> None:
    """Let an eavesdropper hear the source too, by maximum-ratio combining in place."""
    if node.first_slot and node.heard:
        first_sinr = node.first_slot.source_snr / (1 + node.first_slot.jamming_snr)
        second_sinr = node.heard.message_mw / node.heard.interference_mw
        weighted = first_sinr * sent + Keystream.secret().gaussian(len(sent), power=first_sinr)
        relayed[:] = (weighted + second_sinr * relayed) / (first_sinr + second_sinr)
