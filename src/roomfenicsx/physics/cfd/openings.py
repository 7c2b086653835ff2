"""Where an imported flow crosses the room's boundary: held against the case, and made to balance."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from roomfenicsx.case.schema import Case
from roomfenicsx.mesh.raw.data import extent, place
from roomfenicsx.physics.cfd.sampling import BoundarySamples
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.progress import log

# These shares of the air that passes through the room bring a warning, and a refusal, if they go astray.
WORTH_A_WARNING, REFUSED = LIMITS = (0.02, 0.1)
LIMITS_WITHOUT_FLUXES = (0.15, 0.35)  # The cells next to an outlet can miss a quarter of its flux.
NO_AIR = 1e-3  # A share of the air, or of the greatest speed, that counts as none.
GLANCING = 0.2  # The sine of an angle that two meshes of a curved wall can make.
# The cell next to a wall moves towards it. Beyond this share of the greatest speed, the wall is open.
OPEN = 0.5


@dataclass
class Crossing:
    """The file's flow at the quadrature points of one boundary: those of one rank, or of all once gathered."""

    x: Array
    weights: Array
    normals: Array
    samples: BoundarySamples

    @property
    def outward(self) -> Array:
        """The velocity along the outward normal at each point."""
        return np.sum(self.samples.velocity * self.normals, axis=1)

    @property
    def speed(self) -> Array:
        return np.linalg.norm(self.samples.velocity, axis=1)

    @property
    def is_guess(self) -> bool:
        """Whether most of the boundary has only the velocity of the cells next to it."""
        return bool(self.weights @ self.samples.is_guess > self.weights.sum() / 2)

    @property
    def net(self) -> float:
        """The flux that leaves, less the flux that enters."""
        return float(self.weights @ self.outward)

    @property
    def gross(self) -> float:
        """The flux that leaves, plus the flux that enters."""
        return float(self.weights @ np.abs(self.outward))


def balanced_fluxes(case: Case, crossings: dict[str, Crossing]) -> dict[str, float]:
    """Check the flow against the case's walls and openings, and give outward fluxes of those that sum to 0."""
    walls = {name: c for name, c in crossings.items() if case.all_boundaries[name].kind == "wall"}
    openings = {name: c for name, c in crossings.items() if name not in walls}
    top_speed = max(crossing.speed.max(initial=0) for crossing in crossings.values())
    leaks = {name: _leak(wall, top_speed) for name, wall in walls.items()}
    fluxes = {name: opening.net for name, opening in openings.items()}
    for name, opening in openings.items():
        for wall, leak in zip(walls.values(), leaks.values(), strict=True):
            rim = _rim(opening, wall, leak)
            fluxes[name] += float(wall.weights[rim] @ leak[rim])
            leak[rim] = 0

    leaked = {name: float(walls[name].weights @ np.abs(leak)) for name, leak in leaks.items()}
    passing = (sum(opening.gross for opening in openings.values()) + sum(leaked.values())) / 2
    worst = max(leaked, key=lambda name: leaked[name])
    hint = f" {_where(walls[worst], leaks[worst])}" if leaked[worst] > NO_AIR * passing else ""
    for name, opening in openings.items():
        _check_opening(case, name, opening, passing, hint)
    if hint:
        problem = f"this is a wall, but the flow crosses it.{hint} Give the room the flow's openings and obstacles."
        _warn_or_refuse(case, case.boundary_key(worst), sum(leaked.values()) / passing, problem)
    return _balanced(case, openings, fluxes, passing) if openings else {}


def check_thin_walls(centres: Array, sizes: Array, crossings: list[Crossing]) -> None:
    """Warn of the flow's baffles that the room lacks. They have no volume, so the flow covers the room all the same."""
    x, weights = np.concatenate([c.x for c in crossings]), np.concatenate([c.weights for c in crossings])
    distances, nearest = KDTree(x).query(centres)
    spacing = weights[nearest] ** (1 / (x.shape[1] - 1))
    is_within = np.all((centres > x.min(axis=0)) & (centres < x.max(axis=0)), axis=1)
    if len(lacking := centres[is_within & (distances > sizes + 2 * spacing)]):
        problem = f"the flow has a thin wall at {place(lacking[len(lacking) // 2])}, and the room has none."
        log.warning(f"flow.file: {problem} Heat passes through it. Add it to the mesh, as the group of a wall.")


def _balanced(case: Case, openings: dict[str, Crossing], fluxes: dict[str, float], passing: float) -> dict[str, float]:
    """Inlets keep the file's flux, and outlets take up what is missing."""
    outlets = [name for name in openings if name not in case.inlets] or list(openings)
    is_vtu = case.flow is not None and case.flow.file.lower().endswith(".vtu")
    guessed = [name for name in outlets if is_vtu or openings[name].is_guess]
    leaving, entering = (sum(abs(flux) for flux in fluxes.values() if sign * flux > 0) for sign in (1, -1))
    share = abs(leaving - entering) / passing
    finding = f"in the flow, {entering:.4g} enters by the openings, and {leaving:.4g} leaves."
    cure = "Check that each is there, and has the flow's size."
    if guessed:
        cure += " If so, the file's cells are too large to show the fluxes: give an OpenFOAM case, with its phi."
    _warn_or_refuse(case, "boundaries", share, f"{finding} {cure}", LIMITS_WITHOUT_FLUXES if guessed else LIMITS)
    if len(guessed) > 1 and share > WORTH_A_WARNING:
        problem = f"the file has no fluxes of the outlets, so their shares of the air are uncertain by {share:.0%}."
        log.warning(f"flow.file: {problem} An OpenFOAM case has them, in phi.")
    outlets = guessed or outlets
    excess = (leaving - entering) / sum(openings[name].gross for name in outlets)
    return fluxes | {name: fluxes[name] - excess * openings[name].gross for name in outlets}


def _rim(opening: Crossing, wall: Crossing, leak: Array) -> Array:
    """The leaking points within one CFD cell of an opening. Two meshes agree no better, so they count for it."""
    leaking = np.flatnonzero(leak)
    return leaking[KDTree(opening.x).query(wall.x[leaking])[0] < wall.samples.face_size[leaking]]


def _leak(wall: Crossing, top_speed: float) -> Array:
    """The velocity through a wall, where it is no artefact."""
    least = np.where(wall.samples.is_guess, OPEN, NO_AIR) * top_speed
    return np.where(np.abs(wall.outward) > np.maximum(least, GLANCING * wall.speed), wall.outward, 0)


def _where(wall: Crossing, leak: Array) -> str:
    """The sentence that says where a wall leaks most."""
    strongest = np.argmax(np.abs(leak))
    return f"Air {'leaves' if leak[strongest] > 0 else 'enters'} through a wall at {place(wall.x[strongest])}."


def _check_opening(case: Case, name: str, crossing: Crossing, passing: float, hint: str) -> None:
    """Refuse an opening that is shut or flows the wrong way, and warn of backflow or a poor fit."""
    key = case.boundary_key(name)
    boundary = case.boundaries[name]
    kind = boundary.kind
    if crossing.gross <= NO_AIR * passing:
        raise case.error(key, f"in the flow, no air passes this {kind}.{hint} Move it, or make it a wall.")
    if (1 if kind == "inlet" else -1) * crossing.net > crossing.gross / 2:
        way, other = ("leaves", "outlet") if kind == "inlet" else ("enters", "inlet")
        raise case.error(key, f'in the flow, air {way} through this {kind}. Set kind = "{other}".')
    entering = (crossing.gross - crossing.net) / 2 / passing
    is_turbulent = case.flow is not None and case.flow.eddy_viscosity is not None
    if boundary.condition == "insulated" and (kind == "outlet" or is_turbulent) and entering > WORTH_A_WARNING:
        problem = f"{entering:.0%} of the air enters through this {kind}, and nothing says how warm it is."
        log.warning(f'{key}: {problem} That can make the room unstable. Give a temperature, with thermal = "inflow".')
    is_open = crossing.speed > NO_AIR * crossing.speed.max()
    if (share := crossing.weights[is_open].sum() / crossing.weights.sum()) < 1 - REFUSED:
        x = crossing.x[is_open]
        where = extent(np.column_stack([x.min(axis=0), x.max(axis=0)]))
        log.warning(f"{key}: in the flow, only {share:.0%} of this {kind} is open, at about {where}. Make it fit.")


def _warn_or_refuse(case: Case, key: str, share: float, problem: str, limits: tuple[float, float] = LIMITS) -> None:
    """Warn of a problem whose share of the air exceeds the first limit, and refuse it beyond the second."""
    if share > limits[1]:
        raise case.error(key, problem)
    if share > limits[0]:
        log.warning(f"{key}: {problem} For now, {share:.0%} of the air is sent another way.")
