"""Has Gmsh mesh a .geo script, in a process of its own: Gmsh may bring a second MPI, print, or exit."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from fem_halm.errors import InputError
from fem_halm.syntax.text import decode, read_bytes

_UNUSABLE = 77
_RUN_MODULE = f"""
import sys
try:
    import gmsh
    gmsh.initialize(["gmsh", *sys.argv[1:]], run=True)
except (ImportError, OSError, AttributeError, TypeError) as error:
    print(error)
    sys.exit({_UNUSABLE})
gmsh.finalize()
"""
# Read after the script, so as to override it. With one thread the mesh is repeatable.
_OPTIONS = """
General.NumThreads = 1; Mesh.MaxNumThreads1D = 1; Mesh.MaxNumThreads2D = 1; Mesh.MaxNumThreads3D = 1;
Mesh.Format = 1; Mesh.MshFileVersion = 4.1; Mesh.Binary = 1; Mesh.PartitionSplitMeshFiles = 0;
"""
_MOST_WARNINGS = 3


def gmsh_commands() -> list[list[str]]:
    """The ways to start Gmsh here, best first."""
    commands = [[sys.executable, "-P", "-c", _RUN_MODULE]] if find_spec("gmsh") else []
    if program := shutil.which("gmsh"):
        commands.append([program])
    return commands


def run_script(path: Path) -> tuple[bytes, tuple[Path, ...], list[str]]:
    """The .msh file's contents, the other files that the script read, and Gmsh's first warnings."""
    with tempfile.TemporaryDirectory(prefix="fem-halm-") as folder:
        script = _readable(path, Path(folder, "script.geo"))
        options, output = Path(folder, "options.geo"), Path(folder, "mesh.msh")
        options.write_text(_OPTIONS)
        status, log = _run(path, [str(script), str(options), "-3", "-nt", "1", "-v", "4", "-o", str(output)])
        log = log.replace(str(script), str(path)).replace(str(path.absolute()), str(path))
        errors = _messages("Error", log)
        if errors or status or not output.is_file():
            cause = errors[0] if errors else f"it saved nothing, and ended with status {status}"
            raise InputError(f"{path}: Gmsh could not mesh it: {cause}; open the file in Gmsh and correct it")
        read = (Path(name) for name in re.findall(r"^Info *: (?:Reading|Including) '(.+)'\.\.\.", log, re.MULTILINE))
        files = tuple(dict.fromkeys(file for file in read if file not in (path, options) and file.is_file()))
        warnings = [f"Gmsh warns: {warning}" for warning in _messages("Warning", log)[:_MOST_WARNINGS]]
        mesh = read_bytes(output)
    if b"$Elements" not in mesh:
        raise InputError(f"{path} gives an empty mesh; have it define a surface or a volume")
    return mesh, files, warnings


def _readable(path: Path, spare: Path) -> Path:
    """The script or a stand-in. Gmsh reads only plain UTF-8, and may drop a last statement that no line end follows."""
    data = read_bytes(path)
    text = decode(data, path).replace("\xa0", " ")
    # A clean copy serves unless the script names files relative to itself.
    if text.encode() != data and not re.search(r"\b(Include|Merge|ShapeFromFile)\b", text):
        spare.write_text(text + "\n", encoding="utf-8")
    elif not data.endswith(b"\n"):
        spare.write_text(f'Include "{path.absolute()}";\n', encoding="utf-8")
    else:
        return path.absolute()
    return spare


def _run(path: Path, arguments: list[str]) -> tuple[int, str]:
    # With these variables, a Gmsh that was built with MPI would try to join the job that started it.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("OMPI_", "PMIX_", "PMI_"))}
    problem = "is not installed"
    for command in gmsh_commands():
        try:
            done = subprocess.run(
                command + arguments,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                check=False,
            )
        except OSError as error:
            problem = f"does not start ({error})"
            continue
        log = done.stdout.decode(errors="replace")
        if done.returncode != _UNUSABLE:
            return done.returncode, log
        problem = f"does not start ({log.strip().rpartition(chr(10))[2]})"
    raise InputError(
        f"{path} is a Gmsh script, and Gmsh {problem}; install it with 'apt install gmsh' or 'pip install gmsh', "
        "or mesh the script elsewhere and name the .msh file"
    )


def _messages(level: str, log: str) -> list[str]:
    """Gmsh's messages of one level, without the summary that it repeats them in."""
    details = re.split(r"^\w+ *: -{10}", log, maxsplit=1, flags=re.MULTILINE)[0]
    return list(dict.fromkeys(line.strip() for line in re.findall(rf"^{level} *: (.+)", details, re.MULTILINE)))
