"""The command line. Commands parse, call the library and print; errors become exit codes here.

Imports stand where they are needed, so that each command pays only for its own.
"""

import atexit
import gc
import importlib
import signal
import sys

import dmrelay
from dmrelay._allocator import keep_freed_memory
from dmrelay._cli.output import harden_output
from dmrelay._errors import DeviceError, DmrelayError

EXIT_BAD_INPUT = 2
EXIT_FAULT = 3
EXIT_DISAGREES = 4
EXIT_INTERRUPTED = 130


def main() -> None:
    """Run the command in `sys.argv` and exit with its code."""
    try:
        _unwind_on_signals()
        harden_output()
        _run(sys.argv[1:])
    except (DmrelayError, OSError) as error:
        from dmrelay._cli.app import complain

        complain("\n".join([str(error), *getattr(error, "__notes__", [])]))
        sys.exit(EXIT_FAULT if isinstance(error, DeviceError | OSError) else EXIT_BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)


def _unwind_on_signals() -> None:
    """Unwinding the stack silences radios and stops child processes."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        stop = getattr(signal, name, None)
        if stop and not (name == "SIGHUP" and signal.getsignal(stop) == signal.SIG_IGN):
            signal.signal(stop, signal.default_int_handler)


def _run(arguments: list[str]) -> None:
    match arguments:
        case ["--version", *_]:
            print(f"dmrelay {dmrelay.__version__}")
        case [] | ["-h" | "--help", *_]:
            from dmrelay._cli.overview import print_overview

            print_overview()
            sys.exit(0 if arguments else EXIT_BAD_INPUT)
        case [name, *_]:
            _run_command(name)


def _run_command(name: str) -> None:
    gc.disable()  # imports make many objects, and no garbage
    from dmrelay._cli.app import app, show_warnings
    from dmrelay._cli.catalogue import find_commands

    modules = {command.name: command.module for command in find_commands()}
    # Typer needs every command to suggest one for a misspelt name.
    for module in [modules[name]] if name in modules else modules.values():
        importlib.import_module(module)
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)  # the last collection would only tear down what the exit frees
    show_warnings()
    keep_freed_memory()
    app(prog_name="dmrelay")
