"""The check of a page's layout finds faults that were put there, and nothing in a sound page."""

import pytest

from tests.browser import layout_faults

pytest_plugins = ["tests.browser"]
pytestmark = pytest.mark.needs("chromium")

SOUND = f"""
<h1 style="line-height: 1">A heading that is long enough to take two lines on a phone</h1>
<p>Text with <b>bold</b>, <code>code</code> and x<sup>2</sup>, and more of it. {"word " * 80}</p>
<pre style="overflow: auto">{"a long command " * 40}</pre>
<div style="height: 2em; overflow-y: auto">{"<p>A list that scrolls</p>" * 9}</div>
<p style="position: absolute; width: 1px; height: 1px; overflow: hidden">For screen readers</p>
<nav style="position: fixed; top: 0; left: -200px; width: 200px">A closed drawer</nav>
<details><summary>More</summary><p style="margin-top: -1em">Folded away</p></details>
"""
FAULTY = """
<style>
  p { white-space: nowrap; }
  @media (width: 1024px) and (prefers-color-scheme: dark) { #late { margin-top: -2em; } }
</style>
<p>early</p><p id="late">late</p>
<svg height="40"><text y="20">one name</text><text x="20" y="24">another</text></svg>
<svg width="30" height="40"><text y="20">beyond the drawing</text></svg>
<p style="width: 3em; overflow: hidden">hidden at the side</p>
<p style="height: 0.5em; overflow: hidden">hidden below</p>
<p style="width: 3em; background: grey">wider than its card</p>
<div style="overflow-x: auto"><table width="500"><td align="right">last column</table></div>
<div style="width: 1em; overflow-wrap: anywhere">receiver</div>
<p style="width: 1100px; text-align: right">far right</p>
"""


def test_a_sound_page_has_no_faults(page):
    page.set_content(SOUND)
    assert layout_faults(page) == []


def test_each_kind_of_fault_is_found_on_the_screens_that_have_it(page):
    page.set_content(FAULTY)
    screens = {}
    for line in layout_faults(page):
        screen, fault = line.split(": ")
        screens.setdefault(fault, []).append(screen)
    assert screens.pop('"early" overlaps "late"') == ["1024-dark"]
    assert screens.pop('"last column" is cut off') == ["390-light", "390-dark"]
    assert {fault: len(found) for fault, found in screens.items()} == {
        '"one name" overlaps "another"': 8,
        '"beyond the drawing" is cut off': 8,
        '"hidden at the side" is cut off': 8,
        '"hidden below" is cut off': 8,
        '"wider than its card" spills out of its box': 8,
        '"receiver" is squeezed': 8,
        '"far right" is off the page': 4,
        "the page scrolls sideways": 4,
    }
