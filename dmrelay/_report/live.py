"""The live view's process. It only reads the run folder, so it cannot disturb the measurement."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def live_view(folder: Path) -> Iterator[Callable[[], int]]:
    """Keep a window on `folder` open, and yield a function that waits for the user to close it."""
    command = [sys.executable, "-P", "-m", "dmrelay._report.window", str(folder.absolute())]
    # Its own session keeps Ctrl-C away from it; the end of its input tells it to close.
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as window:
        try:
            yield window.wait
        finally:
            window.kill()
