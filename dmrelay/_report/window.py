"""The live view's window: the BER curve as it fills in, and the latest constellation."""

import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from dmrelay._errors import InputError
from dmrelay._report import plots
from dmrelay._results.run import counted, load_run, point_files

_REFRESH_S = 0.3


def draw(figure: Figure, folder: Path) -> None:
    run = load_run(folder)
    figure.clear()
    curve, symbols = figure.subplots(1, 2, width_ratios=[3.2, 1])
    plots.draw_ber(curve, run)
    if run.points:
        plots.draw_constellations(symbols, run, [("Latest", run.points[-1])], 1)
    figure.suptitle(f"{len(run.points)} of {counted(run, len(run.swept))}")


def watch(folder: Path) -> None:
    """Redraw whenever an angle is added, until the window is closed."""
    figure = plt.figure("dmrelay", figsize=(11, 4.5), layout="constrained")
    if figure.canvas.required_interactive_framework is None:
        sys.exit("warning: no live view: it needs a display, and tkinter or Qt. The sweep goes on.")
    plt.show(block=False)
    drawn = -1
    while plt.fignum_exists("dmrelay"):
        count = len(point_files(folder))
        if count != drawn:
            with suppress(InputError):  # the sweep has not written its record yet
                draw(figure, folder)
                figure.canvas.draw_idle()
                drawn = count
        figure.canvas.start_event_loop(_REFRESH_S)


def _exit_with_the_sweep() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_the_sweep, daemon=True).start()
    watch(Path(sys.argv[1]))
