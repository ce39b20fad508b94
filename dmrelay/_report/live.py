"""The live view's process. It only reads the run folder, so it cannot disturb the measurement."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def live_view(folder: Path) -> Iterator[None]:
    """Keep a window on `folder` open. It also closes if this process is killed."""
    command = [sys.executable, "-P", "-m", "dmrelay._report.window", str(folder.absolute())]
    # Its own session keeps Ctrl-C away from it; the end of its input tells it to close.
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as window:
        try:
            yield
        finally:
            window.kill()
