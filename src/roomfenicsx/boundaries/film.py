"""Boundaries that pass heat in proportion to the difference of temperature, and store none."""

from typing import Any

from roomfenicsx.boundaries.condition import STANDARD_FILM, Condition, Exchange, Setting, Surface
from roomfenicsx.boundaries.wall_modes import WallModes
from roomfenicsx.runtime.arrays import Array


class Film(Condition):
    """κ ∂θ/∂n = h (T − θ), with T the temperature behind it. For a wall with a U-value, h is U / (ρ c) of the air.

    A U-value includes the standard inside film. In a room that radiates, that film's convective part takes its place.
    """

    exchanges_heat = True

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.transfer = keys.heat_transfer
        if setting.convection:
            resistance = 1 / (self.transfer * self.heat_capacity) - STANDARD_FILM + self.film_resistance
            self.transfer = 1 / (resistance * self.heat_capacity)
        self.response = WallModes.massless(self.transfer * self.heat_capacity)
        self._radiates = bool(setting.convection)

    def exchange(self, surface: Surface) -> Exchange:
        return Exchange(-self.transfer * surface.mass(), self.transfer * surface.outside())

    def heat_shares(self, depth: float = 0.0) -> tuple[float, Array]:
        """Without radiation its face is no place of its own, and heat that is released there is the air's."""
        to_air, to_modes = super().heat_shares()
        return to_air if self._radiates else 1.0, to_modes


class Inflow(Condition):
    """κ ∂θ/∂n = |v·n| (T − θ) where air enters, so an opening brings the heat of its air and conducts no more."""

    exchanges_heat = True
    by_inflow = True
    transfer = 1.0

    def exchange(self, surface: Surface) -> Exchange:
        return Exchange(-surface.mass(by_inflow=True), surface.outside(by_inflow=True))
