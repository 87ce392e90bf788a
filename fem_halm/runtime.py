"""Loads Firedrake, or says how to get it."""

import gc
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from fem_halm.errors import InputError


class FiredrakeMissing(InputError, ImportError):
    pass


def require_firedrake() -> None:
    if "firedrake" in sys.modules:
        return
    if importlib.util.find_spec("firedrake") is None:
        raise FiredrakeMissing("this needs Firedrake, which is not installed; run `fem-halm install-firedrake`")
    # One thread a rank: Firedrake is parallel through MPI, and threaded BLAS only competes with it.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["PATH"] = os.pathsep.join(filter(None, [os.environ.get("PATH"), os.defpath]))  # for MPI and the compiler
    import firedrake  # noqa: F401


@contextmanager
def importing_quickly() -> Iterator[None]:
    """For a command's imports, Firedrake's among them. It is not for a library, whose users may plot with Firedrake."""
    is_first = "firedrake" not in sys.modules
    # Importing makes a million objects that live to the end; searching them for garbage is a quarter of its time.
    gc.disable()
    # Firedrake's own plotting would load pyplot, which is another quarter. It does without if that cannot be found.
    is_hidden = sys.modules.setdefault("firedrake.pyplot", None) is None  # type: ignore[arg-type]
    try:
        require_firedrake()
        yield
    finally:
        if is_hidden:
            del sys.modules["firedrake.pyplot"]
        if is_first:
            gc.freeze()
        gc.enable()
