"""What a case of flow stores on a mesh, and how full it is at time 0. It needs Firedrake."""

from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np

from fem_halm.cases.site import Site
from fem_halm.cases.timing import Initial
from fem_halm.discretisation import numbering
from fem_halm.discretisation.internals import Space
from fem_halm.errors import InputError
from fem_halm.models.compression import Compression
from fem_halm.models.contract import Storage
from fem_halm.models.expressions import coefficient
from fem_halm.models.storage import FluidStorage, PoreStorage, Samples
from fem_halm.syntax.formulas import Field

if TYPE_CHECKING:
    from fem_halm.cases.models.darcy_forchheimer import Flow


def storage_of(
    flow: "Flow", site: Site, space: Space, compression: Compression | None, initial: np.ndarray | None
) -> Storage:
    """The `initial` multiplier is the case's own, unless it is given. Collective."""
    assert flow.capacity is not None and flow.timing is not None
    samples = Samples(space, site.ring)
    count, width, dimension = samples.places.shape

    def sampled(field: Field) -> np.ndarray:
        cells, points = site.level.numbers.repeat(width), samples.places.reshape(-1, dimension)
        return site.values(field, site.level.geometry, cells, points).reshape(count, width)

    if initial is None:
        assert flow.timing.initial is not None
        initial = _initial(flow, flow.timing.initial, site, space, compression)
    pores, compliance, voids = map(sampled, flow.capacity)
    if site.level.comm.allreduce(
        int(not (np.all(pores >= 0) and np.all(compliance >= 0) and np.isfinite(compliance).all()))
    ):
        raise InputError(
            "the porosity or the compressibility is negative, or no number, in some cells; check its formula"
        )
    if compression is None:
        return PoreStorage(samples, initial, compliance, voids)
    return FluidStorage(samples, initial, compliance, voids, pores, compression.phase)


def _initial(flow: "Flow", start: Initial, site: Site, space: Space, compression: Compression | None) -> np.ndarray:
    if start.pressure is None:
        site.clock.assign(0.0)
    pressure = site.exact()[1] if start.pressure is None else site.field(start.pressure)
    gravity = np.array(flow.fluid.gravity or [0.0] * site.mesh.geometric_dimension)
    if compression and isinstance(start.pressure, float):
        work = gravity @ start.datum if start.datum else 0.0
        scalar = site.number(compression.scalars(np.array([start.pressure]), np.array([work]))[0])
    elif compression:
        scalar = compression.scalar_field(pressure)
    else:
        rise = fd.SpatialCoordinate(site.mesh) - coefficient(start.datum) if start.datum else None
        scalar = pressure if rise is None else pressure + fd.dot(coefficient(flow.fluid.density * gravity), rise)
    values = numbering.values(fd.Function(space).interpolate(scalar))
    if site.level.comm.allreduce(int(not np.isfinite(values).all())):
        raise InputError(f"{start.key} is not finite everywhere; check its formula")
    return np.array(values)
