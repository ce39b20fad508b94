"""A file that was sent, in sentences and as a page. A list of sentences starts with its lead."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

from dmrelay._design.coverage import Coverage
from dmrelay._errors import option
from dmrelay._files.atomic import write_atomically
from dmrelay._files.explain import listed
from dmrelay._phy.modulation import Modulation
from dmrelay._report import coverage as coverage_words
from dmrelay._report.delivery_pictures import side_by_side, view_of
from dmrelay._report.html import TextTable, render
from dmrelay._report.text import ORIGINS
from dmrelay._report.words import capitalised, degrees, percent
from dmrelay._results.delivery import PAGE_FILE, PICTURES_FILE, Attempt, Delivery
from dmrelay._results.run import Run

_MOST_NAMED = 4
_NOBODY_DB = -300.0  # what `to_db` makes of an SINR of 0


def write_page(delivery: Delivery, run: Run, content: bytes) -> None:
    """The report and the pictures of the copies. Both show the file, so both are private."""
    picture = b""
    caption = ""
    if content:
        view = view_of(content)
        panels = [("Original\n", view.draw(content))]
        for attempt in (delivery.receiver, *delivery.guesses):
            title = f"{capitalised(attempt.name)}\nwrong bits: {_wrong_share(attempt)}"
            if view.overlaid and attempt.errors:
                title += ", overlaid"
            panels.append((title, view.draw((delivery.folder / attempt.file).read_bytes())))
        alarm = "" if delivery.hashed else "NOT SECRET: sent without the hash"
        picture = side_by_side(panels, alarm)
        caption = view.caption
        write_atomically(delivery.folder / PICTURES_FILE, picture, private=True)
    page = render(
        "delivery.html.jinja",
        delivery=delivery,
        run=run,
        arrival=arrival(delivery),
        coding=coding(delivery),
        alarms=alarms(delivery),
        bound=bound(delivery),
        copies=copies(delivery),
        picture=picture,
        caption=caption,
    )
    write_atomically(delivery.folder / PAGE_FILE, page, private=True)


def alarms(delivery: Delivery) -> list[str]:
    """Why the file has no leakage bound, and who can read it although the bound holds."""
    sentences = []
    if delivery.failed_assumptions:
        lead = "NOT KNOWN TO BE SECRET" if delivery.hashed else "NOT SECRET"
        sentences = [f"{lead}: no leakage bound holds.", *delivery.failed_assumptions]
    trusted_db = delivery.trusted_sinr_db
    if trusted_db is not None and trusted_db > delivery.listener_sinr_db:
        sentences.append(
            f"The file is not secret from the harvester, which hears {trusted_db:.1f} dB. The "
            "scenario says that it is trusted."
        )
    return sentences


def arrival(delivery: Delivery) -> str:
    subject = f"{ORIGINS[delivery.origin]}: {delivery.file}"
    if delivery.arrived:
        return f"{subject} arrived whole: {_count(delivery.file_bytes, 'byte')}."
    remedy = f"Send it again with a reserve, such as {option('margin_db', 1)}."
    if delivery.lost_frames:
        lost = _count(delivery.lost_frames, "frame")
        remedy = f"The receiver never found {lost}. Check the link."
    return (
        f"{subject} did NOT arrive whole: {delivery.damaged_blocks} of "
        f"{_count(delivery.blocks, 'block')} failed the checksum. {remedy}"
    )


def bound(delivery: Delivery) -> list[str]:
    """The claim, and then what it assumes."""
    if delivery.probe_leakage_bound in (1, None):
        return []
    upwards = Context(prec=2, rounding=ROUND_CEILING)  # a bound must not read lower than it is
    figure = float(upwards.create_decimal(str(delivery.probe_leakage_bound)))
    if delivery.covers:
        who = _named(delivery.covers)
        if delivery.uncovered_share and delivery.uncovered_share < 1:
            who += f", in all but {percent(delivery.uncovered_share)} of the room"
        elif delivery.covered_angles_deg:
            who += (
                f", at the probes' places ({degrees(delivery.covered_angles_deg)}), and elsewhere "
                "only if the model holds there"
            )
        claim = f"Leakage bound: {figure} for the whole file, against {who}."
    else:
        claim = (
            f"The bound would be {figure} for an eavesdropper that hears only what the probe "
            "heard from the relay, at one angle."
        )
    size = f"The padded size, {delivery.padded_bytes:,} bytes, is public."
    return [claim, *delivery.assumptions, size]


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
    symbols = f"{delivery.payload_symbols:,} payload symbols"
    if delivery.secret_rate:
        symbols += f": {delivery.secret_rate:.3g} secret bit/s/Hz"
    made_for = f"a receiver at {delivery.receiver_sinr_db:.1f} dB"
    if delivery.listener_sinr_db > _NOBODY_DB:
        made_for += (
            f" and an eavesdropper at {delivery.listener_sinr_db:.1f} dB, which includes "
            f"{delivery.eavesdropper_margin_db:g} dB in reserve"
        )
    data_bits = delivery.block_random_bits + delivery.block_message_bits
    return [
        f"{symbols}.",
        f"{Modulation.named(delivery.modulation).label} at code rate {delivery.code_rate:.3f}, "
        f"with {delivery.block_random_bits / data_bits:.1%} random bits. The code is made for "
        f"{made_for}.",
    ]


def copies(delivery: Delivery) -> TextTable:
    rows = [
        (
            capitalised(attempt.name),
            f"{attempt.angle_deg:.1f}",
            f"{attempt.sinr_db:.1f}",
            _wrong_share(attempt),
            attempt.file,
        )
        for attempt in (delivery.receiver, *delivery.guesses)
    ]
    return TextTable("", ("Angle", "SINR (dB)", "Wrong bits", "Copy"), rows)


def _wrong_share(attempt: Attempt) -> str:
    if attempt.ber is None:
        return "no bits"
    return f"{attempt.ber:.2%}" if attempt.ber else "none"


def _count(number: int, thing: str) -> str:
    return f"1 {thing}" if number == 1 else f"{number:,} {thing}s"


def _named(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED:
        return f"all {len(names)} eavesdroppers"
    return listed([coverage_words.with_article(name) for name in names])
