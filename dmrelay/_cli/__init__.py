"""The command line. Commands parse, call the library and print; errors become exit codes here."""

import importlib
import logging
import pkgutil
import signal
import sys

from typer.models import CommandInfo

from dmrelay._cli import commands
from dmrelay._cli.app import EXIT_BAD_INPUT, EXIT_FAULT, EXIT_INTERRUPTED, LogPrinter, app, complain
from dmrelay._cli.output import harden_output
from dmrelay._errors import DeviceError, DmrelayError

_PANELS = ("Measure", "Design", "Radios", "Streams")


def _place_in_help(command: CommandInfo) -> tuple[int, bool]:
    leads = command.callback and command.callback.__name__ in ("sweep", "solve")
    return _PANELS.index(str(command.rich_help_panel)), not leads


def main() -> None:
    """Run the command in `sys.argv` and exit with its code."""
    harden_output()
    for module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        importlib.import_module(module.name)
    app.registered_commands.sort(key=_place_in_help)
    logging.getLogger("dmrelay").addHandler(LogPrinter(logging.WARNING))
    # Each of these unwinds the stack, which silences radios and stops child processes.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        stop = getattr(signal, name, None)
        if stop and not (name == "SIGHUP" and signal.getsignal(stop) == signal.SIG_IGN):
            signal.signal(stop, signal.default_int_handler)
    try:
        app(prog_name="dmrelay")
    except (DmrelayError, OSError) as error:
        complain("\n".join([str(error), *getattr(error, "__notes__", [])]))
        sys.exit(EXIT_FAULT if isinstance(error, DeviceError | OSError) else EXIT_BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
