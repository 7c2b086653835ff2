"""Brings the values of the case's CFD file, which rank 0 alone reads, to the points of every rank."""

from collections.abc import Callable

from roomfenicsx.mesh.raw.data import MeshError
from roomfenicsx.mesh.room import Room
from roomfenicsx.physics.cfd.files import read_flow
from roomfenicsx.physics.cfd.sampling import AirSamples, BoundarySamples, FlowSampler
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.parallel import on_root
from roomfenicsx.runtime.progress import log


class SharedFlow:
    """A `FlowSampler` on rank 0 that answers for the points of every rank. All ranks must sample together."""

    def __init__(self, room: Room) -> None:
        self.room = room
        self._sampler = on_root(room.comm, self._read)

    def in_the_air(self, x: Array) -> AirSamples:
        return self._answer(FlowSampler.in_the_air, x)

    def on_the_boundary(self, x: Array, normals: Array, is_opening: bool) -> BoundarySamples:
        return self._answer(FlowSampler.on_the_boundary, x, normals, is_opening)

    def thin_walls(self) -> tuple[Array, Array]:
        """The centres and sizes of the flow's baffles. Only rank 0 may call this."""
        assert self._sampler
        return self._sampler.thin_walls()

    def _read(self) -> FlowSampler:
        case = self.room.case
        assert case.flow
        path = case.resolve(case.flow.file)
        log.info(f"Reading the air flow from {path.name}")
        try:
            return FlowSampler(read_flow(path, case.flow), self.room.bounds)
        except MeshError as error:
            raise case.error(error.key, f"{path.name}: {error.problem}") from None

    def _answer[S](self, sample: Callable[..., S], *arguments: object) -> S:
        """Gather each rank's arguments, call the sampler's method for them on rank 0, and scatter the results."""
        questions = self.room.comm.gather(arguments)

        def answers() -> list[S]:
            assert self._sampler and questions
            return [sample(self._sampler, *question) for question in questions]

        return self.room.comm.scatter(on_root(self.room.comm, answers))
