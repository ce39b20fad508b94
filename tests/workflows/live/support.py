"""Scenarios and a served page for the tests of `dmrelay live`."""

import threading
from contextlib import contextmanager
from itertools import islice

import dmrelay
from dmrelay._workflows.live.server import PageServer, listen
from dmrelay._workflows.live.session import Session

FOUR_ELEMENTS = dmrelay.load_scenario("bench-4").with_values(
    {"guard.half_width_deg": 15, "eavesdropper": []}
)

# The time for which a busy machine keeps the page from running is not counted.
_WATCH_FOR_DIMMING = """() => {
  let sinceFrameMs = 0;
  let lookedMs = performance.now();
  const onFrame = new MutationObserver(() => (sinceFrameMs = 0));
  onFrame.observe(document.querySelector("#origin"), { childList: true });
  window.dimmedAfterMs = new Promise((resolve) => setInterval(() => {
    sinceFrameMs += Math.min(performance.now() - lookedMs, 100);
    lookedMs = performance.now();
    const dimmed = getComputedStyle(document.querySelector("#probes")).opacity < 0.5;
    if (dimmed && !document.querySelector("#age").hidden) resolve(sinceFrameMs);
  }, 20));
}"""


def lecture(**values):
    """The bundled example. A key's dots are written as double underscores."""
    dotted = {key.replace("__", "."): value for key, value in values.items()}
    return dmrelay.load_scenario("lecture").with_values(dotted)


def after(link, turns):
    """The last of so many turns."""
    return list(islice(link, turns))[-1]


@contextmanager
def served(link, port=0):
    """A server whose loop runs on a thread."""
    stop = threading.Event()

    def run():
        while not stop.is_set():
            server.step()

    with listen(port) as listener, PageServer(Session(link), listener) as server:
        loop = threading.Thread(target=run)
        loop.start()
        try:
            yield server
        finally:
            stop.set()
            loop.join()


def ask_for(page, **change):
    """Send a change to the server of a browser's page, as a script would."""
    answer = page.request.post(f"{page.url}control", data=change)
    assert answer.ok, answer.text()


def seconds_until_dimmed(page, cause):
    """How long the page shows its last frame undimmed, on its own clock, after calling `cause`."""
    page.evaluate(_WATCH_FOR_DIMMING)
    cause()
    return page.evaluate("dimmedAfterMs") / 1000
