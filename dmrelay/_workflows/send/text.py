"""A delivery in sentences, for the terminal and for the page."""

import math

from dmrelay._phy.modulation import Modulation
from dmrelay._workflows.send.delivery import Attempt, Delivery


def alarms(delivery: Delivery) -> list[str]:
    """Why the file was not secret, if it was not."""
    if not delivery.hashed:
        return [
            "NOT SECRET: the hash was left out, to show what leaks without it. Every listener "
            "learnt something of this file."
        ]
    if delivery.leakage_bound == 1:
        return ["NOT KNOWN TO BE SECRET: the bench changed while it sent, so no bound holds."]
    if not delivery.covers:
        return ["NOT SECRET from anyone: the scenario names no eavesdropper to hide the file from."]
    return []


def arrival(delivery: Delivery) -> str:
    size = _count(delivery.file_bytes, "byte")
    if delivery.arrived:
        return f"{delivery.file} arrived whole: {size}."
    remedy = "Send it again, with a reserve such as --margin-db 1."
    if delivery.lost_frames:
        remedy = (
            f"The receiver never found {_count(delivery.lost_frames, 'frame')}. Check the link."
        )
    return (
        f"{delivery.file} did NOT arrive whole: {delivery.damaged_blocks} of "
        f"{_count(delivery.blocks, 'block')} failed the checksum. {remedy}"
    )


def bound(delivery: Delivery) -> list[str]:
    if not delivery.covers:
        return []
    who, others = _listed(delivery.covers), "a listener outside the sectors or nearer"
    if len(delivery.covers) > 1:
        who += ", even together" if delivery.colluding else ", each alone"
        others += "" if delivery.colluding else ", listeners that combine their samples"
    lines = [
        f"Leakage bound: {_rounded_up(delivery.leakage_bound)} for the whole file, against {who}.",
        f"It does not cover {others}, or one that hears the source. The padded size, "
        f"{delivery.padded_bytes:,} bytes, is public.",
    ]
    if (trusted_db := delivery.trusted_sinr_db) and trusted_db > delivery.listener_sinr_db:
        lines.append(
            f"Nor does it cover the harvester, which is trusted and hears {trusted_db:.1f} dB. "
            "Set harvester.trusted = false to guard against it."
        )
    if delivery.origin != "simulation":
        lines.append(
            "A radio repeats each frame, so the bound gives a listener no noise of its own."
        )
    if delivery.replayed_frames:
        lines.append(
            "The frames were played again for the guesses. A listener who stays put while the "
            "array turns is not covered then: for a real secret, add --no-guesses."
        )
    return lines


def coding(delivery: Delivery) -> list[str]:
    random_share = delivery.block_random_bits / (
        delivery.block_random_bits + delivery.block_message_bits
    )
    rate = f": {delivery.secret_rate:.3g} secret bit/s/Hz" if delivery.secret_rate else ""
    listener = f" and a listener at {delivery.listener_sinr_db:.1f} dB"
    return [
        f"{delivery.payload_symbols:,} payload symbols{rate}.",
        f"{Modulation.named(delivery.modulation).label}, code rate {delivery.code_rate:.3f} and "
        f"{random_share:.1%} random bits, for a receiver at {delivery.receiver_sinr_db:.1f} dB"
        f"{listener if delivery.listener_sinr_db > -300 else ''}.",
    ]


def warnings(delivery: Delivery) -> list[str]:
    if not delivery.warnings:
        return []
    lead = "The measurement, to which the code was fitted, is not as the model expects:"
    return [lead, *(f"- {warning}" for warning in delivery.warnings)]


HEADINGS = ("Angle", "SINR (dB)", "Wrong bits", "Copy")


def row(attempt: Attempt) -> tuple[str, ...]:
    """The node's name, and then what HEADINGS name."""
    return (
        attempt.name.capitalize(),
        f"{attempt.angle_deg:.1f}",
        f"{attempt.sinr_db:.1f}",
        wrong_share(attempt),
        attempt.file,
    )


def wrong_share(attempt: Attempt) -> str:
    if attempt.ber is None:
        return "no bits"
    return f"{attempt.ber:.2%}" if attempt.ber else "none"


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def _listed(names: tuple[str, ...]) -> str:
    if len(names) > 4:
        return f"all {len(names)} listeners"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _rounded_up(value: float) -> str:
    """A bound must not read lower than it is.

    >>> _rounded_up(5.01e-7), _rounded_up(9.99e-7)
    ('5.1e-07', '1e-06')
    """
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(round(value / unit, 9)) * unit:.2g}"
