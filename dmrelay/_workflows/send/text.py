"""A delivery in sentences, for the terminal and for the page."""

import math
from collections.abc import Iterable, Sequence

from dmrelay._design.coverage import Coverage
from dmrelay._errors import option
from dmrelay._files.explain import listed
from dmrelay._phy.modulation import Modulation
from dmrelay._report import coverage as coverage_words
from dmrelay._workflows.send.delivery import Attempt, Delivery


def alarms(delivery: Delivery) -> list[str]:
    """Why the file has no leakage bound, if it has none."""
    if not delivery.failed_assumptions:
        return []
    lead = "NOT KNOWN TO BE SECRET" if delivery.hashed else "NOT SECRET"
    return [f"{lead}: no leakage bound holds.", *_bullets(delivery.failed_assumptions)]


def arrival(delivery: Delivery) -> str:
    size = _count(delivery.file_bytes, "byte")
    if delivery.arrived:
        return f"{delivery.file} arrived whole: {size}."
    remedy = f"Send it again with a reserve, such as {option('margin_db', 1)}."
    if delivery.lost_frames:
        remedy = (
            f"The receiver never found {_count(delivery.lost_frames, 'frame')}. Check the link."
        )
    return (
        f"{delivery.file} did NOT arrive whole: {delivery.damaged_blocks} of "
        f"{_count(delivery.blocks, 'block')} failed the checksum. {remedy}"
    )


def bound(delivery: Delivery) -> list[str]:
    """The claim, and then what it assumes."""
    if (figure := delivery.probe_leakage_bound or 1) == 1:
        return []
    if delivery.covers:
        who = _named(delivery.covers)
        claim = f"Leakage bound: {_rounded_up(figure)} for the whole file, against {who}."
    else:
        claim = (
            f"The bound would be {_rounded_up(figure)} for an eavesdropper that hears only what "
            "the probe heard from the relay, at one angle."
        )
    lines = [*delivery.assumptions, f"The padded size, {delivery.padded_bytes:,} bytes, is public."]
    return [claim, *_bullets(lines)]


def readers(delivery: Delivery) -> list[str]:
    """A trusted harvester that hears more than the code hides the file from."""
    trusted_db = delivery.trusted_sinr_db
    if trusted_db is None or trusted_db <= delivery.listener_sinr_db:
        return []
    return [
        f"The file is not secret from the harvester, which hears {trusted_db:.1f} dB. The "
        "scenario says that it is trusted."
    ]


def assumptions(coverage: Coverage, *, holds: bool, colluding: bool) -> tuple[str, ...]:
    """What the bound assumes. Unless it `holds`, only what the figure at a probe's place does."""
    sentences = coverage_words.assumptions(coverage) if holds else []
    if colluding:
        sentences.append("The listed eavesdroppers may combine their samples.")
    else:
        sentences.append("Each eavesdropper works alone.")
    if coverage.method != "simulated":
        sentences.append(
            "A radio plays each frame many times, so the bound gives an eavesdropper no noise of "
            "its own. The eavesdropper must not move between plays, and its channel must be flat, "
            "with no delayed echo."
        )
    return tuple(sentences)


def coding(delivery: Delivery) -> list[str]:
    data_bits = delivery.block_random_bits + delivery.block_message_bits
    rate = f": {delivery.secret_rate:.3g} secret bit/s/Hz" if delivery.secret_rate else ""
    eavesdropper = (
        f" and an eavesdropper at {delivery.listener_sinr_db:.1f} dB, which includes "
        f"{delivery.eavesdropper_margin_db:g} dB in reserve"
    )
    return [
        f"{delivery.payload_symbols:,} payload symbols{rate}.",
        f"{Modulation.named(delivery.modulation).label} at code rate {delivery.code_rate:.3f}, "
        f"with {delivery.block_random_bits / data_bits:.1%} random bits. The code is made for a "
        f"receiver at {delivery.receiver_sinr_db:.1f} dB"
        f"{eavesdropper if delivery.listener_sinr_db > -300 else ''}.",
    ]


def warnings(delivery: Delivery) -> list[str]:
    if not delivery.warnings:
        return []
    lead = "Warning: the measurement disagrees with the model."
    return [lead, *_bullets(delivery.warnings)]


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


def _bullets(sentences: Iterable[str]) -> list[str]:
    return [f"- {sentence}" for sentence in sentences]


def _named(names: Sequence[str]) -> str:
    if len(names) > 4:
        return f"all {len(names)} eavesdroppers"
    return listed([f"the {name}" if name[-1].isalpha() else name for name in names])


def _rounded_up(value: float) -> str:
    """A bound must not read lower than it is.

    >>> _rounded_up(5.01e-7), _rounded_up(9.99e-7)
    ('5.1e-07', '1e-06')
    """
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(round(value / unit, 9)) * unit:.2g}"
