"""The command line. Commands parse, call the library and print; errors become exit codes here.

Imports stand where they are needed, so that each command pays only for its own.
"""

import atexit
import gc
import importlib
import signal
import sys
from collections.abc import Callable

import dmrelay
from dmrelay._cli.output import harden_output
from dmrelay._errors import DeviceError, DmrelayError, command_line

EXIT_BAD_INPUT = 2
EXIT_FAULT = 3
EXIT_DISAGREES = 4
EXIT_INTERRUPTED = 130


def main() -> None:
    """Run the command in `sys.argv` and exit with its code."""
    _unwind_on_signals()
    harden_output()
    gc.disable()  # imports make many objects and no garbage, so this saves a sixth of a command
    sys.exit(run(sys.argv[1:], after_imports=_resume_collecting))


def run(arguments: list[str], after_imports: Callable[[], None] = lambda: None) -> int | str | None:
    """Run one command and return its exit code. No setting of the process is changed."""
    try:
        with command_line():
            _dispatch(arguments, after_imports)
    except (DmrelayError, OSError) as error:
        from dmrelay._cli.app import complain

        complain("\n".join([str(error), *getattr(error, "__notes__", [])]))
        return EXIT_FAULT if isinstance(error, DeviceError | OSError) else EXIT_BAD_INPUT
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    except SystemExit as exit_request:
        return exit_request.code
    return 0


def _unwind_on_signals() -> None:
    """Unwinding the stack silences radios and stops child processes."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"):
        stop = getattr(signal, name, None)
        if stop and not (name == "SIGHUP" and signal.getsignal(stop) == signal.SIG_IGN):
            signal.signal(stop, signal.default_int_handler)


def _resume_collecting() -> None:
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)  # the last collection would only tear down what the exit frees


def _dispatch(arguments: list[str], after_imports: Callable[[], None]) -> None:
    match arguments:
        case ["--version", *_]:
            print(f"dmrelay {dmrelay.__version__}")
        case [] | ["-h" | "--help", *_]:
            from dmrelay._cli.overview import print_overview

            print_overview()
            sys.exit(0 if arguments else EXIT_BAD_INPUT)
        case [name, *_]:
            from dmrelay._cli.app import app, showing_warnings
            from dmrelay._cli.catalogue import MODULES

            # Typer needs every command to suggest one for a misspelt name.
            for module in [MODULES[name]] if name in MODULES else MODULES.values():
                importlib.import_module(module)
            after_imports()
            with showing_warnings():
                app(arguments, prog_name="dmrelay")
