"""The nonlinear terms of `carried` once more, as the matrices and points from which a small model is made."""

import math
from functools import partial

import basix
import numpy as np
import scipy.sparse
import ufl
from ufl import dot, grad

from roomfenicsx.control.plant.air_terms import AirTerms, MixingLaw, MixingPoints, OpeningPoints
from roomfenicsx.mesh.assembly import compiled, volume_measure
from roomfenicsx.mesh.regions import SIMPLICES, Points
from roomfenicsx.physics.coupled import carried
from roomfenicsx.physics.coupled.boussinesq import Boussinesq
from roomfenicsx.physics.discretisation import conservative
from roomfenicsx.physics.discretisation.unknowns import Local, local_matrix
from roomfenicsx.physics.heat.transport import SkewSymmetric
from roomfenicsx.runtime.arrays import Array


def air_terms(equations: Boussinesq, x: Array, signals: Array) -> AirTerms:
    """Those of equations that have settled at the state x, with these signals."""
    unknowns, heat = equations.unknowns, equations.heat
    states = unknowns.states
    surfaces = states.get("surfaces", slice(states["velocity"].start, states["velocity"].start))
    ones = np.ones(len(equations.room.nodes))
    warming = np.zeros(unknowns.size)
    warming[: heat.size] = heat.in_balance(ones, signals) - heat.in_balance(0 * ones, signals)
    return AirTerms(
        x,
        _air_and_flow(equations, equations.local(x)),
        {
            "air": states["air"],
            "lags": slice(unknowns.lag_states.start, None),
            "velocity": states["velocity"],
            "walls": slice(states["air"].stop, surfaces.start),
            "surfaces": surfaces,
        },
        unknowns.states_of(warming, 0 * signals),
        lambda change: _air_and_flow(equations, unknowns.spread(change)),
        _Carriers(equations),
        equations.flow_weight,
        _mixing_points(equations, signals) if equations.added_mixing else None,
        _opening_points(equations),
        lambda state, u: u,
    )


class _Carriers:
    """Assembles the matrices with which a flow carries heat and momentum."""

    def __init__(self, equations: Boussinesq) -> None:
        room = equations.room
        self._v = v = room.field(np.zeros(room.nodes.shape))
        theta, phi = ufl.TrialFunction(room.space), ufl.TestFunction(room.space)
        dx = volume_measure(room.mesh)
        self._convection = compiled(dot(v, grad(theta)) * phi * dx)
        is_skew = issubclass(equations.scheme, SkewSymmetric)
        self._compression = compiled(conservative.compression(v, theta, phi) * dx) if is_skew else None
        self._to_linear = conservative.linear_interpolation(room)

    def __call__(self, v: Array) -> tuple[Local, Local]:
        self._v.x.array[:] = v.ravel()
        convection = local_matrix(self._convection)
        if not self._compression:
            return convection, convection
        compression = local_matrix(self._compression)
        return convection + conservative.with_interpolants(compression, self._to_linear), convection + compression


def _air_and_flow(equations: Boussinesq, z: Array) -> tuple[Array, Array]:
    return z[equations.air], z[equations.velocity].reshape(equations.room.nodes.shape)


def _mixing_points(equations: Boussinesq, signals: Array) -> MixingPoints:
    room = equations.room
    mixing = equations.base.conditions.mixing
    shares = 1 / (2 * np.array([conservative.LARGEST_PECLET, conservative.LARGEST_REYNOLDS]))
    law = MixingLaw(np.array([mixing.kappa, mixing.nu]), shares, conservative.FLAT, 1 / carried.MUCH_FASTER)
    reference = basix.make_quadrature(SIMPLICES[room.dimension], 2)[0]
    points = Points(room.air, np.column_stack([1 - reference.sum(axis=1), reference]) @ room.air.corners)
    h = np.broadcast_to(np.ptp(room.nodes[points.dofs], axis=1)[:, None] / 2, points.x.shape)
    slopes = np.concatenate([points.basis[:, :, None], np.swapaxes(points.gradients, 2, 3) * h[..., None]], axis=2)
    return MixingPoints(
        law,
        points.x.reshape(-1, room.dimension),
        h.reshape(-1, room.dimension),
        _from_nodes(points, slopes, len(room.nodes)),
        partial(_exact_mixing, equations, signals),
    )


def _exact_mixing(equations: Boussinesq, signals: Array, x: Array) -> tuple[Array, Array]:
    return _air_and_flow(equations, equations.more_mixing(x, signals))


def _opening_points(equations: Boussinesq) -> OpeningPoints:
    room, sources = equations.room, equations.heat.sources
    nodes = len(room.nodes)
    fanned = [fan.inlet for fan in equations.fans]
    values = [scipy.sparse.csr_array((0, nodes))]
    columns = [np.zeros((0, room.dimension + 2 + len(sources.keys) + 1))]
    for name, condition in sources.flow.conditions.thermal.items():
        is_outlet = room.case.all_boundaries[name].kind == "outlet"
        if not (is_outlet or name in fanned):
            continue
        supply = carried.supply_temperatures(sources, name) if condition.by_inflow else None
        for points in room.boundaries[name].quadrature():
            values.append(at_points := _from_nodes(points, points.basis, nodes))
            weights = np.outer(points.weights, [condition.by_inflow, is_outlet])
            brought = np.zeros((len(weights), len(sources.keys) + 1)) if supply is None else at_points @ supply
            columns.append(np.hstack([points.normals.reshape(-1, room.dimension), weights, brought]))
    normals, weights, supply = np.hsplit(np.vstack(columns), [room.dimension, room.dimension + 2])
    return OpeningPoints(scipy.sparse.vstack(values, format="csr"), normals, weights[:, 0], weights[:, 1], supply)


def _from_nodes(points: Points, weights: Array, nodes: int) -> Local:
    """The matrix whose rows are these weights, which have the axes piece × … × node of the piece's cell."""
    per_cell = weights.shape[-1]
    columns = np.repeat(points.dofs, math.prod(weights.shape[1:-1]), axis=0)
    starts = per_cell * np.arange(len(columns) + 1)
    return scipy.sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(columns), nodes))
