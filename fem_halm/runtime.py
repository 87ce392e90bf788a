"""Loads Firedrake, or says how to get it."""

import importlib.util
import os
import sys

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
