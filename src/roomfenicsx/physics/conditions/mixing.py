"""The air's effective viscosity and diffusivity: as given, or estimated.

The estimate is the zero-equation model of Chen and Xu (Energy and Buildings 28, 1998), ν_t = 0.03874 V l, with one
speed V and one distance to the walls l for the whole room.
"""

from dataclasses import dataclass, replace

import numpy as np

from roomfenicsx.case.schema import Case
from roomfenicsx.mesh.room import Room
from roomfenicsx.runtime.arrays import Array

CHEN_XU = 0.03874
TURBULENT_PRANDTL = 0.9
VISCOSITY = 1.5e-5  # m²/s, of air itself
DIFFUSIVITY = 2.15e-5  # m²/s, of air itself
STIRRING = 0.1  # m/s: people and warm surfaces keep a room's air at about this speed


@dataclass(frozen=True)
class Mixing:
    """The viscosity ν and the diffusivity κ, and where they come from."""

    nu: float
    kappa: float
    estimated: tuple[str, ...] = ()  # the keys that were left out
    rule: str | None = None  # how those were estimated, in words
    raised: float = 1.0  # the factor on the estimate, where the air would not settle without one

    def raised_by(self, factor: float) -> "Mixing":
        """With the estimated values this many times as large, and the given ones as they are."""
        nu = self.nu * (factor if "viscosity" in self.estimated else 1)
        kappa = self.kappa * (factor if "diffusivity" in self.estimated else 1)
        return replace(self, nu=nu, kappa=kappa, raised=self.raised * factor)


def mixing_of(room: Room, velocity: Array) -> Mixing:
    """The case's values, with estimates for those that an SI case leaves out. `velocity` is what the case gives."""
    case = room.case
    air = room.case.air
    if case.flow:
        return Mixing(air.nu, air.kappa or (DIFFUSIVITY if case.is_si else 0.0))
    needs_nu = case.solves_flow or case.is_nonlinear
    if not case.is_si or (air.kappa and (air.nu or not needs_nu)):
        return Mixing(air.nu, air.kappa)
    if air.nu:
        rule = f"the viscosity over a turbulent Prandtl number of {TURBULENT_PRANDTL}"
        return Mixing(air.nu, _diffusivity(air.nu), ("diffusivity",), rule)
    speed = np.hypot(_driven_speed(room, velocity), STIRRING)
    length = room.volume / sum(region.measure() for region in room.boundaries.values())
    nu = float(VISCOSITY + CHEN_XU * speed * length)
    rule = f"Chen and Xu's zero-equation model, {CHEN_XU} V l, with V = {speed:.2g} m/s and l = {length:.2g} m"
    if air.kappa:
        return Mixing(nu, air.kappa, ("viscosity",), rule)
    return Mixing(nu, nu / air.prandtl if air.prandtl else _diffusivity(nu), ("viscosity", "diffusivity"), rule)


def more_viscous(case: Case, mixing: Mixing) -> str:
    """The cure for a flow that will not settle, in the case's own keys."""
    if case.air.reynolds:
        return "Lower air.reynolds (use an effective viscosity)"
    if "viscosity" in mixing.estimated:
        return f"Set air.viscosity above its estimate of {mixing.nu:.2g} m²/s"
    cure = "Raise air.viscosity to an effective value that stands in for turbulence, some 100 times that of air itself"
    return f"{cure}, or remove it to have it estimated" if case.is_si else cure


def _diffusivity(nu: float) -> float:
    """That of air itself, and that of the eddies which this viscosity stands for."""
    return DIFFUSIVITY + max(nu - VISCOSITY, 0) / TURBULENT_PRANDTL


def _driven_speed(room: Room, velocity: Array) -> float:
    """The speed of the inlets' momentum when spread over the room's cross-section, or a prescribed flow's own."""
    if room.case.air.velocity:
        regions = [room.air]
        measure = room.volume
    else:
        regions = list(room.boundaries.values())
        measure = room.volume / np.ptp(room.bounds, axis=1).max()
    squares = sum(float(part.integral(lambda at: np.sum(at.values(velocity) ** 2, axis=2))) for part in regions)
    return float(np.sqrt(squares / measure))
