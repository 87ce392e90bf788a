"""Limits on input, all far above real use, and the refusal of what cannot fit in memory."""

import contextlib
import ctypes
import gc
import math
import resource
from collections.abc import Iterator
from pathlib import Path

from fem_halm.errors import InputError

MAX_CELLS = 1_000_000_000
MAX_REPEAT = 8 * MAX_CELLS  # ZCORN has eight values a cell
MAX_INCLUDE_DEPTH = 32
MAX_FORMULA_LENGTH = 10_000
MAX_FORMULA_DEPTH = 100
MAX_CASE_BYTES = 1_000_000
MAX_CASE_DEPTH = 32
MAX_TIMES = 10_000  # of reports, and in a schedule
MAX_STEPS = 1_000_000
HIGHEST_DEGREE = 3
FINEST_ACCURACY = 1e-10

# By degree, with the default preconditioner.
_BYTES_PER_CELL = {
    "quadrilateral": (1900.0, 13e3, 40e3),
    "triangle": (1500.0, 12e3, 30e3),
    "hexahedron": (2700.0, 70e3, 500e3),
    "tetrahedron": (2500.0, 23e3, 75e3),
    "linked box": (5200.0,),
}
_ALWAYS_FITS = 1e6  # less than this is not worth reading the system's files for


def solve_memory(cells: int, cell: str, degree: int) -> float:
    """An estimate of the bytes that a solve needs, summed over its ranks."""
    return cells * _BYTES_PER_CELL[cell][degree - 1]


def require_memory(bytes_needed: float, what: str) -> None:
    """Refuse `what`, a phrase such as "reading grid.grdecl", unless this process can allocate that much more."""
    if bytes_needed < _ALWAYS_FITS:
        return
    available = available_memory()
    if bytes_needed > available:
        raise InputError(
            f"{what} needs about {bytes_needed / 1e9:,.2f} GB of memory, and {available / 1e9:,.2f} GB is available; "
            "use fewer cells or a machine with more memory"
        )


def release_memory() -> None:
    """Gives the system the pages that are no longer used. A library that PETSc loads tells glibc to keep them all."""
    gc.collect()
    with contextlib.suppress(AttributeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def available_memory() -> float:
    """The least of what the machine, the control group and `ulimit -v` leave. Infinite where none is known."""
    return max(0.0, min(machine_memory(), _address_space()))


def machine_memory() -> float:
    """What the processes of this job on this machine can still allocate between them."""
    free = _counters(Path("/proc/meminfo")).get("MemAvailable", math.inf) * 1024
    return min([free, *_control_groups(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


def _address_space() -> float:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return limit - _counters(Path("/proc/self/status")).get("VmSize", 0) * 1024


def _control_groups(membership: Path, root: Path) -> Iterator[float]:
    """The room left in this process's control group and each above it. File cache can be reclaimed, so is room."""
    for line in _lines(membership):
        _, controllers, name = line.split(":", 2)
        if not controllers:
            top, files, prefix = root, ("memory.max", "memory.current"), ""
        elif "memory" in controllers.split(","):
            top, files, prefix = root / "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes"), "total_"
        else:
            continue
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                limit, used = (int((top / folder / file).read_text()) for file in files)
                counters = _counters(top / folder / "memory.stat")
                yield limit - used + sum(counters.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))


def _counters(path: Path) -> dict[str, float]:
    rows = (line.replace(":", " ").split() for line in _lines(path))
    return {row[0]: float(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []
