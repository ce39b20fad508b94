"""Small transfers for the tests of `send`."""

from functools import cache

import dmrelay
from tests import support

PAPER = dmrelay.load_scenario("paper").with_values({"harvester.trusted": True})
CONTENT = b"attack at dawn! " * 250 + bytes(4000)


@cache
def paper_design():
    return dmrelay.solve(PAPER, "worst-case")


def send(folder, content=CONTENT, scenario=PAPER, progress=None, design=None, **settings):
    design = paper_design() if scenario is PAPER else design
    settings = dmrelay.SendSettings(**{"bits": 20_000} | settings)
    return dmrelay.send(content, scenario, settings, out=folder, design=design, progress=progress)


def command(*arguments):
    return support.dmrelay("send", *arguments, "--bits", "2e4")


def copies_in(folder):
    return sorted(path.name for path in folder.iterdir() if path.suffix in (".bin", ".draft"))
