"""Finding GNU Radio's own Python, and compiling and running flowgraphs with it.

GNU Radio is often built against NumPy 1, so it cannot be imported beside dmrelay.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import numpy as np

from dmrelay._errors import DeviceError, InputError
from dmrelay._relay.stream.child import Child, supervised
from dmrelay._relay.stream.flowgraphs import packaged_folder

PYTHON_VARIABLE = "DMRELAY_GNURADIO_PYTHON"
_REMEDY = (
    "Install it (on Debian or Ubuntu: sudo apt install gnuradio), "
    f"or set {PYTHON_VARIABLE} to a Python that imports it."
)
_GRCC = "from gnuradio.grc.compiler import main; main()"
_COMPILE_S = 120.0


def find_python() -> str:
    """The interpreter that DMRELAY_GNURADIO_PYTHON names, or else the one that runs `grcc`."""
    name = os.environ.get(PYTHON_VARIABLE)
    grcc = shutil.which("grcc")
    python = None
    problem = "grcc is not on the PATH"
    if name:
        python = shutil.which(name)
        problem = f"{PYTHON_VARIABLE} = {name!r} is not a program"
    elif grcc:
        python = _interpreter_of(Path(grcc))
        problem = f"{grcc} names no Python that exists"
    if python is None:
        raise DeviceError(f"GNU Radio was not found: {problem}. {_REMEDY}")
    return str(Path(python).absolute())


def run_python(*arguments: str | Path, folder: Path) -> AbstractContextManager[Child]:
    """Run GNU Radio's Python in `folder`, with its blocks and modules in reach, then dmrelay's."""
    folder = folder.absolute()
    packaged = packaged_folder()
    own_packages = Path(np.__file__).resolve().parents[1]
    modules = [path for path in _paths("PYTHONPATH") if path.resolve() != own_packages]
    blocks = [packaged / "blocks", *_paths("GRC_BLOCKS_PATH"), folder / "blocks"]  # the last wins
    environment = dict(os.environ)
    environment.pop("PYTHONHOME", None)
    environment["PYTHONPATH"] = os.pathsep.join(map(str, [folder, packaged, *modules]))
    environment["GRC_BLOCKS_PATH"] = os.pathsep.join(map(str, blocks))
    command = [find_python(), "-s", "-B", "-u", *arguments]
    return supervised(command, folder=folder, environment=environment)


def compile_flowgraph(flowgraph: Path, out: Path) -> Path:
    """Compile a .grc file into the empty folder `out`, and return its script."""
    flowgraph = flowgraph.absolute()
    out = out.absolute()
    with run_python("-c", _GRCC, "-o", out, flowgraph, folder=flowgraph.parent) as grcc:
        try:
            grcc.process.wait(_COMPILE_S)
        except subprocess.TimeoutExpired as error:
            raise DeviceError(
                f"{flowgraph}: grcc did not finish in {_COMPILE_S:g} s. Try it in the editor."
            ) from error
        output = grcc.output()
    # Embedded Python blocks are written beside the script, which alone has a main function.
    scripts = [path for path in out.glob("*.py") if b"def main(top_block_cls" in path.read_bytes()]
    if grcc.process.returncode == 0 and scripts:
        return scripts[0]
    raise _compile_error(flowgraph, output, grcc.process.returncode)


def check_imported(output: str) -> None:
    """Raise if a child's output shows that its Python cannot import GNU Radio."""
    if "No module named 'gnuradio'" in output:
        raise DeviceError(f"GNU Radio was not found: {find_python()} cannot import it. {_REMEDY}")
    if re.search("compiled using NumPy 1|numpy.core.multiarray failed|_ARRAY_API not", output):
        python = shlex.quote(find_python())
        raise DeviceError(
            f"GNU Radio was built for NumPy 1, and its Python finds NumPy 2. {python} -s -m pip "
            'show numpy says where: remove that copy, or put "numpy<2" in its place, and check '
            "PYTHONPATH. Keep dmrelay and its NumPy 2 in a virtual environment of their own."
        )


def installed_version() -> str:
    """GNU Radio's, as its own Python gives it."""
    code = "from gnuradio import blocks, gr; print(gr.version())"
    with run_python("-c", code, folder=packaged_folder()) as child:
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(_COMPILE_S)
        output = child.output()
    if child.process.returncode != 0:
        check_imported(output)
        raise DeviceError(f"{find_python()} cannot import GNU Radio.{last_lines(output, 1)}")
    return output.split()[-1]


def last_lines(output: str, count: int = 8) -> str:
    """The end of a child's output, indented to follow a message."""
    lines = [line.strip()[:300] for line in output.splitlines() if line.strip(" \t*^~")]
    lines = [line for line in lines if " :info: " not in line]
    return "".join(f"\n    {line}" for line in lines[-count:])


def _compile_error(flowgraph: Path, output: str, code: int) -> Exception:
    check_imported(output)
    if code < 0:
        return DeviceError(f"{flowgraph}: grcc was killed by signal {-code}. Run it again.")
    errors = re.search(r"errors from flowgraph:(.*?)(>>>|\Z)", output, re.DOTALL)
    unreadable = re.search(r">>> Load Error: (.*)", output)
    if errors:
        output = errors[1]
    elif unreadable:
        return InputError(
            f"{flowgraph}: not a flowgraph. Give a .grc file that GNU Radio Companion saved, or "
            f"the .py file made from it.{last_lines(unreadable[1])}"
        )
    if "IO size" in output:
        return DeviceError(
            f"{flowgraph}: two blocks differ in vector length (vlen) or type. The relay takes "
            f"3 * elements and gives elements.{last_lines(output)}"
        )
    return InputError(
        f"{flowgraph}: does not compile to a program. Open it in GNU Radio Companion and correct "
        "it. A port that is not connected can mean a missing block: add its folder to "
        f"GRC_BLOCKS_PATH.{last_lines(output, 16)}"
    )


def _interpreter_of(script: Path) -> str | None:
    with script.open("rb") as file:
        words = os.fsdecode(file.readline(4096)).removeprefix("#!").split()
    name = next((word for word in words if Path(word).name.startswith("python")), None)
    # `env python3` must not find the virtual environment that dmrelay runs in.
    own = Path(sys.prefix, "bin") if sys.prefix != sys.base_prefix else None
    folders = [script.parent, *(folder for folder in _paths("PATH") if folder != own)]
    return name and shutil.which(name, path=os.pathsep.join(map(str, folders)))


def _paths(variable: str) -> list[Path]:
    entries = os.environ.get(variable, "").split(os.pathsep)
    return [Path(entry).absolute() for entry in entries if entry]
