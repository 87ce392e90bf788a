"""Outer facets by Firedrake's ids ("top" and "bottom" on extruded meshes), and the unknowns that lie on them."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, internals, numbering
from fem_halm.discretisation.internals import Mesh, Space
from fem_halm.geometry.base import ON_AXIS


@dataclass(frozen=True)
class Others:
    """The outer facets that have none of these `markers`, labelled or not. An extrusion's ends are not among them."""

    markers: tuple[int, ...] = ()


Id = int | str | Others
Ids = tuple[Id, ...]


def ends(mesh: Mesh) -> Ids:
    return ("bottom", "top") if mesh.extruded and not internals.is_closed_extrusion(mesh) else ()


def everywhere(mesh: Mesh) -> Ids:
    return (Others(), *ends(mesh))


class Labels:
    """Which facets a mesh's markers are on. Every method is collective, and all ranks get the same answers."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._outer, self._marked = mesh, internals.outer_facets(mesh), internals.marked_facets(mesh)
        is_outer = {marker: np.isin(facets, self._outer) for marker, facets in self._marked.items()}
        self.outer = self._union([marker for marker, found in is_outer.items() if found.any()])
        self.inner = self._union([marker for marker, found in is_outer.items() if not found.all()])

    def _union(self, markers: list[int]) -> tuple[int, ...]:
        return tuple(sorted(set().union(*self._mesh.comm.allgather(markers))))

    def _facets(self, ids: Ids) -> np.ndarray:
        return np.concatenate([self._outer[:0], *(facets for name, facets in self._marked.items() if name in ids)])

    def overlapping(self, *groups: Ids) -> tuple[int, ...]:
        """Those of these markers that share a facet with another group."""
        listed = np.concatenate([self._outer[:0], *(np.unique(self._facets(ids)) for ids in groups)])
        facets, counts = np.unique(listed, return_counts=True)
        shared, ids = facets[counts > 1], set().union(*groups)
        return self._union([name for name, own in self._marked.items() if name in ids and np.isin(own, shared).any()])

    def named(self) -> dict[str, Ids]:
        """The whole boundary, in parts."""
        parts: dict[str, Ids] = {str(name): (name,) for name in (*self.outer, *ends(self._mesh))}
        if self._mesh.comm.allreduce(int(not np.isin(self._outer, self._facets(self.outer)).all())):
            parts["unlabelled"] = (Others(self.outer),)
        return parts


def mask(space: Space, ids: Ids) -> np.ndarray:
    """Marks the nodes on these facets, of those that this rank owns."""
    owned, total = internals.node_counts(space)
    found = np.zeros(total, dtype=bool)
    for name in ids:
        if isinstance(name, Others):
            found[:owned] |= mask(space, ("on_boundary",)) & ~mask(space, name.markers)
        else:
            found[internals.outer_nodes(space, name)] = True
    return found[:owned]


def outflow_form(data: Expr | float, field: Expr, mesh: Mesh, ids: Ids, degree: int) -> ufl.Form:
    """∮ data field·n. The data need not be finite on other facets."""
    sides = fd.ds_v if mesh.extruded else fd.ds
    parts = [(data, {"bottom": fd.ds_b, "top": fd.ds_t}[name]) for name in ids if isinstance(name, str)]
    parts += [(_without(name.markers, data, mesh), sides) for name in ids if isinstance(name, Others)]
    markers = tuple(name for name in ids if not isinstance(name, str | Others))
    if len(markers) > 1 and Labels(mesh).overlapping(*zip(markers)):  # one measure would count a shared facet twice
        parts += [(_without(markers[:place], data, mesh), sides(name)) for place, name in enumerate(markers)]
    elif markers:
        parts.append((data, sides(markers)))
    trace = fd.dot(field, fd.FacetNormal(mesh))
    return sum((part * trace * measure(domain=mesh, degree=degree) for part, measure in parts), ufl.Form([]))


def _without(markers: tuple[int, ...], data: Expr | float, mesh: Mesh) -> Expr | float:
    """`data`, but zero on the facets with these markers: UFL has no measure that leaves some out."""
    if not markers:
        return data
    space = fd.FunctionSpace(mesh, "HDiv Trace", 0)
    return ufl.conditional(numbering.function(space, mask(space, markers)) < 0.5, data, 0)


class Facets:
    """The outer facets' unknowns in a Raviart–Thomas space, as arrays over the unknowns that this rank owns.

    Each such unknown belongs to one facet, and on the reference cell their normal traces are orthogonal. So masks can
    stand in for subdomains, and the projection onto the boundary is a division. It is for the mesh as it lies now.
    On an axisymmetric mesh every integral is over the `ring` that a point stands for.
    """

    def __init__(self, space: Space, ring: Expr | None = None) -> None:
        self.space, self.mesh, self.comm, self._ring = space, space.mesh(), space.comm, None
        self.outer = mask(space, everywhere(self.mesh))
        self.flux, squares, sizes, radii, is_flat = self._reference_integrals()  # the first is ∮ φ·n
        self._scale = np.divide(1, squares, out=np.zeros_like(squares), where=self.outer)
        self._stretch: Expr | None = None  # the facets' size over that of their reference cell, if it varies in them
        if is_flat:
            self._scale *= sizes
            self._unit = self.flux * self._scale
        else:
            degree = 2 * elements.degree_of(space) + 4
            self.flux = self.outer * self.moments(1.0, everywhere(self.mesh), degree)
            self._stretch = 1 / fd.dot(numbering.function(space, self.flux * self._scale), fd.FacetNormal(self.mesh))
            self._unit = self.normal_field(1.0, everywhere(self.mesh), degree)
        self.axis = np.zeros(len(self.outer), dtype=bool)
        if ring is not None:
            self.axis = self.outer & (radii <= ON_AXIS * max(self.comm.allgather(radii.max(initial=0))))
            degree = 2 * elements.degree_of(space) + 4
            self._ring, self.flux = ring, self.outer * ~self.axis * self.moments(ring, everywhere(self.mesh), degree)

    def _reference_integrals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, bool]:
        """∫ φ·n and ∫ (φ·n)² on the reference facets; the facets' sizes and greatest x; and whether all are flat.

        By the Piola map flat ones need no more. That spares facet kernels, which compile slowly.
        """
        coordinates = numbering.corner_coordinates(self.mesh)
        nodes, corner_nodes = internals.cell_nodes(self.space), internals.cell_nodes(coordinates.function_space())
        count, dimension = corner_nodes.shape[1], self.mesh.geometric_dimension
        owned, total = internals.node_counts(self.space)
        outer = np.pad(self.outer, (0, total - owned))
        flux, squares, sizes, radii = (np.zeros(total) for _ in range(4))
        is_flat = not elements.is_curved(self.mesh)
        for frame, places, first, second in elements.facet_traces(self.space, count):
            cells = np.flatnonzero(outer.take(nodes[:, places[0]]))
            corners, own = coordinates.dat.data_ro_with_halos.take(corner_nodes[cells], axis=0), nodes[cells][:, places]
            axes = corners[:, elements.frame_corners(count, dimension)[1:]] - corners[:, :1]
            edges = corners[:, frame[1:]] - corners[:, frame[:1]]
            flux[own], squares[own] = np.sign(np.linalg.det(axes))[:, None] * first, second
            sizes[own] = np.linalg.norm(elements.normal(edges), axis=-1)[:, None]
            radii[own] = corners[:, frame, 0].max(axis=1, keepdims=True)
            is_flat &= dimension == 2 or elements.are_affine(corners, 1e-9)
        return flux[:owned], squares[:owned], sizes[:owned], radii[:owned], not self.comm.allreduce(int(not is_flat))

    def mask(self, ids: Ids) -> np.ndarray:
        return mask(self.space, ids) & self.outer

    def moments(self, data: Expr | float, ids: Ids, degree: int) -> np.ndarray:
        """∮ data φ·n; valid on `ids`."""
        if isinstance(data, fd.Constant):
            return float(data) * self.flux
        return numbering.values(fd.assemble(self.moment_form(data, ids, degree)))

    def moment_form(self, data: Expr | float, ids: Ids, degree: int) -> ufl.Form:
        return self._form(data if self._ring is None else data * self._ring, ids, degree)

    def _form(self, data: Expr | float, ids: Ids, degree: int) -> ufl.Form:
        return outflow_form(data, fd.TestFunction(self.space), self.mesh, ids, degree)

    def normal_field(self, data: Expr | float, ids: Ids, degree: int) -> np.ndarray:
        """The unknowns that make u·n nearest to `data`, with the same flow through each facet; valid on `ids`."""
        if self._ring is not None and isinstance(data, fd.Constant):
            return float(data) * self._unit
        if self._stretch is None and isinstance(data, fd.Constant):
            return self.moments(data, ids, degree) * self._scale
        form, factors = self.normal_form(data, ids, degree)
        return numbering.values(fd.assemble(form)) * factors

    def normal_form(self, data: Expr | float, ids: Ids, degree: int) -> tuple[ufl.Form, np.ndarray]:
        """The same as a linear form, and the factors of its entries."""
        if self._ring is not None and elements.degree_of(self.space) == 1:
            return self.moment_form(data, ids, degree), self._unit / np.where(self.flux == 0, np.inf, self.flux)
        return self._form(data if self._stretch is None else data * self._stretch, ids, degree), self._scale

    def area(self, mask: np.ndarray) -> float:
        return self.mean_times_area(self.flux, mask)

    def mean_times_area(self, moments: np.ndarray, mask: np.ndarray) -> float:
        """∮ p over `mask`, from the moments ∮ p φ·n."""
        return float(self.comm.allreduce(np.sum(moments[mask] * self._unit[mask])))

    def samples(self, moments: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same p as its means over the facets, or over parts of them: the areas of those, and the means."""
        areas = self.flux * self._unit * mask
        chosen = areas > 0
        return areas[chosen], moments[chosen] / self.flux[chosen]

    def outflow(self, unknowns: np.ndarray, mask: np.ndarray) -> float:
        return float(self.comm.allreduce(unknowns[mask] @ self.flux[mask]))
