"""Test problems with published optima: Netlib, Maros–Mészáros and Hock–Schittkowski."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy import cos, exp, inf, log, pi, sin
from scipy import io, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

# From the Netlib LP readme, and from 00readme.qp of Maros and Mészáros (1999).
OPTIMA = {
    "afiro.mps": -4.6475314286e02,
    "sc50a.mps": -6.4575077059e01,
    "adlittle.mps": 2.2549496316e05,
    "blend.mps": -3.0812149846e01,
    "HS21.mat": -9.9960000e01,
    "HS35.mat": 1.1111111e-01,
    "HS118.mat": 6.6482045e02,
    "QAFIRO.mat": -1.5907818e00,
    "DUAL1.mat": 3.5012966e-02,
    "CVXQP1_S.mat": 1.1590718e04,
}


@dataclass(frozen=True)
class Problem:
    name: str
    optimum: float
    arguments: dict[str, Any]  # of scipy.optimize.minimize

    def errors(self, x: np.ndarray) -> tuple[float, float]:
        """The objective's relative error (absolute, if the optimum is 0) and the largest violation."""
        limited = [(x, self.arguments["bounds"])]
        limited += [(c.A @ x if hasattr(c, "A") else c.fun(x), c) for c in self.arguments["constraints"]]
        violation = max(np.max(np.maximum(c.lb - z, z - c.ub), initial=0) for z, c in limited)
        return abs(self.arguments["fun"](x) - self.optimum) / (abs(self.optimum) or 1), float(violation)


def _quadratic(path: Path, P: Any, q: Any, r: float, A: Any, lower: Any, upper: Any, bounds: Bounds) -> Problem:
    equal = lower == upper  # apart, because SLSQP asks for that
    constraints = [LinearConstraint(A[rows], lower[rows], upper[rows]) for rows in (equal, ~equal) if rows.any()]
    functions = {"fun": lambda x: x @ (P @ x) / 2 + q @ x + r, "jac": lambda x: P @ x + q, "hess": lambda x: P}
    start = np.clip(np.zeros(q.size), bounds.lb, bounds.ub)
    return Problem(
        path.stem, OPTIMA[path.name], {**functions, "x0": start, "constraints": constraints, "bounds": bounds}
    )


def read_mat(path: Path) -> Problem:
    """min ½xᵗPx + qᵗx + r with l ≤ Ax ≤ u, where the last rows of A are the bounds."""
    data = io.loadmat(path)
    q, r, lower, upper = (data[key].astype(float).ravel() for key in "qrlu")
    P, A = (sparse.csr_array(data[key], dtype=float) for key in "PA")
    lower[lower <= -1e20], upper[upper >= 1e20] = -inf, inf
    m = A.shape[0] - q.size
    return _quadratic(path, P, q, r[0], A[:m], lower[:m], upper[:m], Bounds(lower[m:], upper[m:]))


def read_mps(path: Path) -> Problem:
    """Fixed-format MPS, as far as the four Netlib files use it: x ≥ 0, with no RANGES or BOUNDS."""
    kinds: dict[str, str] = {}
    entries: dict[str, dict[str, float]] = {}
    right: dict[str, float] = {}
    section = ""
    for line in path.read_text().splitlines():
        if not line.strip() or line.startswith("*"):
            continue
        if not line.startswith(" "):
            section = line.split()[0]
            if section not in ("NAME", "ROWS", "COLUMNS", "RHS", "ENDATA"):
                raise ValueError(f"{path}: the section {section} is not read")
        elif section == "ROWS":
            kinds[line[4:12].strip()] = line[1:3].strip()
        else:
            target = right if section == "RHS" else entries.setdefault(line[4:12].strip(), {})
            pairs = (line[14:22], line[24:36]), (line[39:47], line[49:61])
            target.update({row.strip(): float(value) for row, value in pairs if row.strip()})
    table = np.array([[column.get(row, 0.0) for column in entries.values()] for row in kinds])
    kind, b = np.array(list(kinds.values())), np.array([right.get(row, 0.0) for row in kinds])
    cost, rows, n = np.argmax(kind == "N"), kind != "N", len(entries)
    lower, upper = np.where(kind == "L", -inf, b)[rows], np.where(kind == "G", inf, b)[rows]
    P, A, bounds = sparse.csr_array((n, n)), sparse.csr_array(table[rows]), Bounds(np.zeros(n), np.full(n, inf))
    return _quadratic(path, P, table[cost], -b[cost], A, lower, upper, bounds)


def read(path: Path) -> Problem:
    return read_mps(path) if path.suffix == ".mps" else read_mat(path)


def _complex_step(function: Callable[..., Any]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: np.array([np.imag(function(*row)) for row in x + 1e-30j * np.eye(x.size)]).T * 1e30


def _nonlinear(
    number: int, optimum: float, x0: list[float], f: Any, equal: Any = None, above: Any = None, box: Any = (-inf, inf)
) -> Problem:
    constraints = [
        NonlinearConstraint(lambda x, c=c: np.array(c(*x)), 0, upper, jac=_complex_step(c))
        for c, upper in ((equal, 0), (above, inf))
        if c
    ]
    bounds = Bounds(*(np.broadcast_to(side, len(x0)).astype(float) for side in box))
    functions = {"fun": lambda x: f(*x), "jac": _complex_step(f)}
    start = np.array(x0, dtype=float)
    return Problem(f"HS{number}", optimum, {**functions, "x0": start, "constraints": constraints, "bounds": bounds})


def hock_schittkowski() -> Iterator[Problem]:
    """Nonconvex problems from Test Examples for Nonlinear Programming Codes (1981), with first derivatives only."""
    root = 2**0.5
    yield _nonlinear(6, 0, [-1.2, 1], lambda a, b: (1 - a) ** 2, lambda a, b: [10 * (b - a**2)])
    yield _nonlinear(7, -(3**0.5), [2, 2], lambda a, b: log(1 + a**2) - b, lambda a, b: [(1 + a**2) ** 2 + b**2 - 4])
    yield _nonlinear(9, -0.5, [0, 0], lambda a, b: sin(pi * a / 12) * cos(pi * b / 16), lambda a, b: [4 * a - 3 * b])
    yield _nonlinear(
        27, 0.04, [2, 2, 2], lambda a, b, c: 0.01 * (a - 1) ** 2 + (b - a**2) ** 2, lambda a, b, c: [a + c**2 + 1]
    )
    yield _nonlinear(
        29, -16 * root, [1, 1, 1], lambda a, b, c: -a * b * c, above=lambda a, b, c: [48 - a**2 - 2 * b**2 - 4 * c**2]
    )
    yield _nonlinear(
        34,
        -log(log(10)),
        [0, 1.05, 2.9],
        lambda a, b, c: -a,
        above=lambda a, b, c: [b - exp(a), c - exp(b)],
        box=(0, [100, 100, 10]),
    )
    yield _nonlinear(39, -1, [2] * 4, lambda a, b, c, d: -a, lambda a, b, c, d: [b - a**3 - c**2, a**2 - b - d**2])
    yield _nonlinear(
        40,
        -0.25,
        [0.8] * 4,
        lambda a, b, c, d: -a * b * c * d,
        lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b],
    )
    yield _nonlinear(
        71,
        17.0140173,
        [1, 5, 5, 1],
        lambda a, b, c, d: a * d * (a + b + c) + c,
        lambda a, b, c, d: [a**2 + b**2 + c**2 + d**2 - 40],
        lambda a, b, c, d: [a * b * c * d - 25],
        (1, 5),
    )
    yield _nonlinear(
        77,
        0.24150513,
        [2] * 5,
        lambda a, b, c, d, e: (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
        lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 2 * root, b + c**4 * d**2 - 8 - root],
    )
    yield _nonlinear(
        78,
        -2.91970041,
        [-2, 1.5, 2, -1, -1],
        lambda a, b, c, d, e: a * b * c * d * e,
        lambda a, b, c, d, e: [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1],
    )
    yield _nonlinear(
        79,
        0.0787768209,
        [2] * 5,
        lambda a, b, c, d, e: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4,
        lambda a, b, c, d, e: [a + b**2 + c**3 - 2 - 3 * root, b - c**2 + d + 2 - 2 * root, a * e - 2],
    )
