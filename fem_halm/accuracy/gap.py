"""The duality gap, and what else can put the least energy away from the computed one, cell by cell."""

import math
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, numbering
from fem_halm.discretisation.boundaries import Ids, outflow_form
from fem_halm.models.contract import Dual, Law


@dataclass(frozen=True, eq=False)
class Rules:
    """How to integrate."""

    convex: ufl.Measure  # for f and f*
    polynomial: ufl.Measure
    reported: ufl.Measure | None  # that of the reported energy, if it would give another value
    source_varies: bool  # so that div u is only near it
    inflows: dict[Ids, Expr]  # those that u·n is only near


@dataclass(frozen=True, eq=False)
class Gap:
    """The least F lies from `below` under the reported F(u) to `above` over it. All is per thickness."""

    below: float
    above: float
    cells: np.ndarray  # this rank's cells' parts of the width
    duality: float  # ∫ f(u) + f*(force − ∇h) − (force − ∇h)·u
    energy: float  # ∫ f(u)
    dissipation: float  # ∫ f′(u)·u
    reported: float  # ∫ f(u) − force·u, by the quadrature of the reported energy

    def opened(self) -> "Gap":
        """With no bound below; nor above, unless that one is finite."""
        above, cells = self.above if self.above < math.inf else math.inf, np.nan_to_num(self.cells, posinf=0)
        return replace(self, below=math.inf, above=above, cells=cells, duality=math.inf)


def measure_gap(dual: Dual, u: fd.Function, head: fd.Function, rules: Rules) -> Gap:
    """Collective."""
    found = _integrals(dual.law, u, head, rules)
    duality, whole = np.maximum(found["duality"], 0), found["energy"] - found.get("work", 0)
    reported = found.get("reported", whole)
    shift, excess = whole - reported, np.zeros(len(duality))
    # The trapezoidal rule errs to the safe side. The finer of two Gauss rules may be as wrong as they differ.
    doubt = np.abs(shift) * (rules.convex == rules.polynomial)
    if rules.source_varies or rules.inflows:
        work, lost, size = _unmet_data(dual, u, head, rules)
        shift, doubt, excess = shift + work, doubt + lost, size * (np.sqrt(2 * duality) + size / 2)

    def total(parts: np.ndarray) -> float:
        return float(u.comm.allreduce(parts.sum()))

    return Gap(
        below=max(total(duality + doubt - shift), 0.0),
        above=max(total(excess + doubt + shift), 0.0),
        cells=duality + 2 * doubt + excess,
        duality=total(duality),
        energy=total(found["energy"]),
        dissipation=total(found["dissipation"]),
        reported=total(reported),
    )


def _integrals(law: Law, u: fd.Function, head: fd.Function, rules: Rules) -> dict[str, np.ndarray]:
    """Over each cell, all by one kernel."""
    drive, work = law.drive(head), 0 if law.force is None else fd.dot(law.force, u)
    terms = {
        "duality": [(law.energy + law.conjugate(drive), rules.convex), (-fd.dot(drive, u), rules.polynomial)],
        "energy": [(law.energy, rules.convex)],
        "dissipation": [(fd.dot(law.drag, u), rules.polynomial)],
    }
    if law.force is not None:
        terms["work"] = [(work, rules.polynomial)]
    if rules.reported:
        terms["reported"] = [(law.energy - work, rules.reported)]
    test = fd.TestFunction(fd.VectorFunctionSpace(u.function_space().mesh(), "DG", 0, dim=len(terms)))
    form = sum(part * test[column] * rule for column, parts in enumerate(terms.values()) for part, rule in parts)
    return dict(zip(terms, numbering.values(fd.assemble(form)).reshape(-1, len(terms)).T, strict=True))


def _unmet_data(dual: Dual, u: fd.Function, head: fd.Function, rules: Rules) -> tuple[np.ndarray, ...]:
    """For the part of the source and inflows that u does not carry, in each cell: its work against the multiplier;
    what its total, which is an error of quadrature, could do; and the energy norm of a flow that would carry it.

    That norm is by Payne and Weinberger's inequality, whose constant is the cell's diameter over π.
    """
    mesh, multiplier, stiffness = u.function_space().mesh(), head + dual.offset, dual.law.stiffness
    test, normal = fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", 0, dim=4)), fd.FacetNormal(mesh)

    def moments(unmet: Expr, column: int) -> Expr:
        unmet = unmet if dual.live is None else dual.live * unmet
        return unmet * (multiplier * test[0] + test[1] + stiffness * unmet * test[column])

    form = moments(dual.source - fd.div(u), 2) * rules.polynomial if rules.source_varies else ufl.Form([])
    for ids, inflow in rules.inflows.items():
        degree = 2 * elements.degree_of(u.function_space()) + 4
        form += outflow_form(moments(inflow + fd.dot(u, normal), 3), normal, mesh, ids, degree)
    work, total, inside, on_facets = numbering.values(fd.assemble(form)).reshape(-1, 4).T
    reach = np.linalg.norm(np.ptp(numbering.cell_corners(mesh), axis=1), axis=1) / np.pi
    largest = max(mesh.comm.allgather(np.abs(numbering.values(head)).max(initial=0)))
    size = reach * np.sqrt(inside) + np.sqrt(reach * on_facets)
    return work - total * numbering.at_centres(multiplier, mesh), largest * np.abs(total), size
