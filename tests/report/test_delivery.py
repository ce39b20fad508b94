"""The report of a file that was sent, in a real browser."""

import pytest

import dmrelay
from dmrelay._report.delivery import bound
from tests.browser import layout_faults
from tests.support import ROOT
from tests.workflows.send.support import PAPER, send

pytest_plugins = ["tests.browser"]

CASES = {
    "secret": ({}, {}, ("Yes.", "Yes. Leakage bound:")),
    "harvester": ({"harvester.angle_deg": 85}, {}, ("Yes.", "The file is not secret from the")),
    "echoes": ({"room.preset": "office"}, {"unprotected": True}, ("No.", "NOT KNOWN TO BE")),
}


@pytest.mark.needs("chromium")
@pytest.mark.parametrize("case", CASES)
def test_it_opens_with_three_answers_and_fits_every_screen(page, tmp_path, case):
    values, settings, (agreed, secret) = CASES[case]
    file = tmp_path / f"{'a_long_name_with_no_space_' * 4}.bmp"
    file.write_bytes((ROOT / "docs/images/note.bmp").read_bytes())
    sent = send(tmp_path / "out", file, PAPER.with_values(values), **settings)
    page.goto((sent.folder / "report.html").as_uri())
    measured, agreement, secrecy = page.locator(".answer strong").all_inner_texts()
    assert "arrived whole" in measured
    assert agreement.startswith(agreed)
    assert secrecy.startswith(secret)
    assert layout_faults(page) == []


@pytest.mark.parametrize(
    ("figure", "text"), [(5.01e-7, "5.1e-07"), (9.99e-7, "1e-06"), (5e-7, "5e-07")]
)
def test_a_bound_never_reads_lower_than_it_is(figure, text):
    delivery = dmrelay.Delivery.model_construct(
        probe_leakage_bound=figure, covers=("eavesdropper 1",), padded_bytes=256
    )
    assert bound(delivery)[0].startswith(f"Leakage bound: {text} for")
