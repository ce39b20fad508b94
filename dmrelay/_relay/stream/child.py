"""A child process that cannot outlive dmrelay, not even if dmrelay is killed outright."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from dmrelay._errors import DeviceError

# The shell leads the child's process group. However dmrelay ends, its pipe to the shell closes.
_GUARD = ("/bin/sh", "-c", "read -r _; kill -s KILL 0")
_GRACE_S = 2.0
_OUTPUT_BYTES = 1 << 16


class Child:
    def __init__(self, process: "subprocess.Popen[bytes]", log: IO[bytes]) -> None:
        self.process = process
        self._log = log

    def output(self) -> str:
        """The end of what it has written to standard output and standard error."""
        size = os.fstat(self._log.fileno()).st_size
        tail = os.pread(self._log.fileno(), _OUTPUT_BYTES, max(0, size - _OUTPUT_BYTES))
        return tail.decode(errors="replace")


@contextmanager
def supervised(
    command: Sequence[str | Path], *, folder: Path, environment: Mapping[str, str]
) -> Iterator[Child]:
    """Run `command` in `folder`. On exit it is asked to stop, then killed with all it started."""
    if os.name != "posix":
        raise DeviceError(
            "starting a flowgraph needs Linux or macOS. Run it by hand, beside `dmrelay serve`."
        )
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0) as guard,
        subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,  # held open, for a flowgraph that prompts for Enter
            stdout=log,
            stderr=log,
            process_group=guard.pid,
        ) as process,
    ):
        try:
            yield Child(process, log)
            process.terminate()  # lets a file sink finish its file
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_S)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)
