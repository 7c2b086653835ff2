"""The temperature model on P2 elements.

    θ' = κ Δθ − v·∇θ + γ θ + b u

With SUPG, the equation's residual is also tested with τ v·∇φ, which makes E unsymmetric.
"""

from functools import cached_property, partial

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc
from ufl import div, dot, grad

from roomfenicsx.case.formula import Formula
from roomfenicsx.case.schema import Boundary, Device
from roomfenicsx.control.plant import Plant
from roomfenicsx.linalg.options import SolverOptions
from roomfenicsx.linalg.sparse import SparseMatrix, SparsePencil
from roomfenicsx.mesh.assembly import facet_measure, matrix, volume_measure
from roomfenicsx.mesh.regions import Points
from roomfenicsx.mesh.room import values_at
from roomfenicsx.physics.flow import Flow
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import inner, largest, shared_memory_bytes
from roomfenicsx.runtime.progress import log

FACTORISATIONS_HELD = {2: 6, 3: 3}
ITERATE_WHEN_STIFF = 50_000  # nodes, in 3D
# Cell Péclet numbers above which Galerkin's solution can oscillate; above which it gets false modes, even
# unstable ones; and above which SUPG smears layers.
OSCILLATES, NEEDS_SUPG, SMEARS = 2, 5, 50


class TemperatureModel:
    """The equations of a room's plant, and the link between its state and the mesh's nodes."""

    def __init__(self, flow: Flow) -> None:
        self.flow, self.room, self.case = flow, flow.room, flow.room.case
        self.is_free = ~flow.conditions.temperature_is_fixed[: self.room.owned]
        self.fixed_temperature = flow.conditions.temperature[: self.room.owned]
        self.kappa = self.case.air.kappa
        self.peclet = largest(self.room.comm, self._cell_peclet)
        self.uses_supg = self._choose_supg()

    def nodal(self, state: Array) -> Array:
        """The temperature at the owned nodes, the fixed ones included."""
        temperature = self.fixed_temperature.copy()
        temperature[self.is_free] = state
        return temperature

    def _choose_supg(self) -> bool:
        wanted = self.case.air.stabilization
        uses_supg = wanted == "supg" or (wanted == "auto" and self.peclet > NEEDS_SUPG)
        finding = f"The cell Péclet number reaches {self.peclet:.3g}"
        if self.peclet > SMEARS and uses_supg:
            log.warning(f"{finding}, so SUPG smears thin layers. Refine the mesh to resolve them.")
        elif wanted == "auto" and uses_supg:
            log.warning(f'{finding}, so SUPG is used. Confirm it with air.stabilization = "supg", or refine the mesh.')
        elif self.peclet > OSCILLATES and not uses_supg:
            log.warning(f'{finding}, so θ can oscillate. Set air.stabilization = "supg", or refine the mesh.')
        return uses_supg

    def assemble(self) -> Plant:
        room, case, free, g = self.room, self.case, self.is_free, self.fixed_temperature
        E, A, M = self._operators()
        forcing = SparseMatrix(A) @ g[:, None]
        for name, boundary in case.all_boundaries.items():
            if boundary.condition in ("robin", "inflow"):
                forcing[:, 0] += room.boundaries[name].load(partial(self._exchange, boundary, boundary.temperature))
        B, Bd, Ct = (
            np.column_stack([np.empty((room.owned, 0)), *(vector(f"{role}.{n}", d) for n, d in devices.items())])
            for role, devices, vector in (
                ("actuators", case.actuators, self._source),
                ("disturbances", case.disturbances, self._source),
                ("sensors", case.sensors, self._average),
            )
        )
        rows = PETSc.IS().createGeneral((A.getOwnershipRange()[0] + np.flatnonzero(free)).astype(PETSc.IntType), A.comm)
        E_free = SparseMatrix(E.createSubMatrix(rows, rows))
        A_free = SparseMatrix(A.createSubMatrix(rows, rows))
        return Plant(
            SparsePencil(E_free, A_free, self._solver_options(), self._slow_rate()),
            E_free if M is E else SparseMatrix(M.createSubMatrix(rows, rows)),
            B[free],
            Bd[free],
            Ct[free],
            tuple(case.actuators),
            tuple(case.disturbances),
            tuple(case.sensors),
            forcing=forcing[free],
            output_offset=inner(room.comm, Ct, g),
            initial_state=self.flow.conditions.initial_temperature[: room.owned][free],
        )

    def _operators(self) -> tuple[PETSc.Mat, PETSc.Mat, PETSc.Mat]:
        """E, A and the mass matrix, over all nodes."""
        room, mesh = self.room, self.room.mesh
        theta, phi, dx = ufl.TrialFunction(room.space), ufl.TestFunction(room.space), volume_measure(mesh)
        v, gamma = room.field(self.flow.velocity), room.field(self.flow.conditions.reaction)
        kappa = dolfinx.fem.Constant(mesh, self.kappa)
        transport = gamma * theta - dot(v, grad(theta))
        E = M = matrix(theta * phi * dx)
        forms = [(transport * phi - kappa * dot(grad(theta), grad(phi))) * dx]
        if self.uses_supg:
            cellwise = dolfinx.fem.functionspace(mesh, ("DG", 0))
            tau = dolfinx.fem.Function(cellwise)
            tau.x.array[cellwise.dofmap.list[:, 0]] = self._tau
            upwind = tau * dot(v, grad(phi))
            E = matrix(theta * (phi + upwind) * dx)
            forms.append((transport + kappa * div(grad(theta))) * upwind * dx)
        entering = ufl.max_value(-dot(v, ufl.FacetNormal(mesh)), 0)
        for name, boundary in self.case.all_boundaries.items():
            if boundary.condition in ("robin", "inflow"):
                h = dolfinx.fem.Constant(mesh, boundary.heat_transfer or 0.0)
                rate = h if boundary.condition == "robin" else entering
                forms.append(-rate * theta * phi * facet_measure(mesh, room.facets[name]))
        return E, matrix(*forms), M

    def _source(self, key: str, device: Device) -> Array:
        """A column of B or B_d."""
        room, region = self.room, self.room.devices[key]
        if region.sides is None:
            return region.load(partial(self._heating, device.shape))
        load = region[~np.isin(region.facets, room.exterior)].load(partial(self._heating, device.shape))
        for name, boundary in self.case.all_boundaries.items():
            part = region[np.isin(region.facets, room.facets[name])]
            load += part.load(partial(self._exchange, boundary, device.shape))
        return load

    def _average(self, key: str, device: Device) -> Array:
        """A row of C."""
        load = self.room.devices[key].load(lambda at: values_at(device.shape, at)[..., None] * at.basis)
        return load / self.room.comm.allreduce(load.sum())

    def _heating(self, shape: Formula, points: Points) -> Array:
        tests = points.basis
        if self.uses_supg and points.region.sides is None:
            along = np.einsum("pqij,pqj->pqi", points.gradients, points.values(self.flow.velocity))
            tests = tests + self._tau[points.region.cells, None, None] * along
        return values_at(shape, points)[..., None] * tests

    def _exchange(self, boundary: Boundary, shape: Formula, points: Points) -> Array:
        """The heat flux κ ∂θ/∂n that `shape` causes under the boundary's condition."""
        rate: Array | float = self.kappa
        if boundary.condition == "robin":
            rate = boundary.heat_transfer or 0.0
        elif boundary.condition == "inflow":
            rate = np.maximum(-self.flow.normal_velocity(points), 0)
        return (rate * values_at(shape, points))[..., None] * points.basis

    @cached_property
    def _cell_scales(self) -> tuple[Array, Array]:
        """Each cell's mean speed, and its node spacing (half its extent) along the flow."""
        dofs = self.room.space.dofmap.list
        velocity = self.flow.velocity[dofs].mean(axis=1)
        speed = np.maximum(np.linalg.norm(velocity, axis=1), 1e-100)
        return speed, np.ptp(np.einsum("cij,cj->ci", self.room.nodes[dofs], velocity), axis=1) / speed / 2

    @cached_property
    def _cell_peclet(self) -> Array:
        speed, h = self._cell_scales
        return speed * h / (2 * self.kappa)

    @cached_property
    def _tau(self) -> Array:
        """τ = h / (2|v|) · (coth Pe − 1/Pe), with Pe/3 for the bracket where that would cancel."""
        (speed, h), peclet = self._cell_scales, self._cell_peclet
        safe = np.maximum(peclet, 1e-3)
        return h / (2 * speed) * np.where(peclet < 1e-3, peclet / 3, 1 / np.tanh(safe) - 1 / safe)

    def _slow_rate(self) -> float:
        """The scale of the slowest dynamics, by diffusion and by transport."""
        extent = np.ptp(self.room.bounds, axis=1)
        speed = np.sqrt(2 * self.flow.kinetic_energy / self.room.volume)
        return float(self.kappa * np.pi**2 * np.sum(extent**-2.0) + speed / extent.max())

    def _solver_options(self) -> SolverOptions:
        room, solver = self.room, self.case.solver
        n = room.node_count
        # Fitted to the factors of P2 matrices under nested dissection.
        factor_bytes = 100 * n * np.log(n) if room.dimension == 2 else 170 * n ** (4 / 3)
        too_large = FACTORISATIONS_HELD[room.dimension] * factor_bytes > 0.6 * shared_memory_bytes(room.comm)
        iterative = solver.linear == "iterative" or (solver.linear == "auto" and too_large)
        shared_rows = None
        if room.dimension == 2 and largest(room.comm, self.flow.conditions.reaction) <= 0:
            copies = dolfinx.la.vector(room.space.dofmap.index_map)
            copies.array[room.owned :] = 1
            copies.scatter_reverse(dolfinx.la.InsertMode.add)
            shared_rows = copies.array[: room.owned][self.is_free] > 0
        iterate_when_stiff = solver.linear == "auto" and room.dimension == 3 and n > ITERATE_WHEN_STIFF
        return SolverOptions(iterative, shared_rows, iterate_when_stiff, solver.petsc_options)
