"""Boundaries that pass heat in proportion to the difference of temperature, and store none."""

from roomfenicsx.boundaries.condition import Condition, Exchange, Surface


class Film(Condition):
    """κ ∂θ/∂n = h (T − θ), with T the temperature behind it. For a wall with a U-value, h is U / (ρ c) of the air."""

    exchanges_heat = True

    @property
    def transfer(self) -> float:  # type: ignore[override]
        return self.keys.heat_transfer

    def exchange(self, surface: Surface) -> Exchange:
        return Exchange(-self.transfer * surface.mass(self.by_inflow), self.transfer * surface.outside(self.by_inflow))


class Inflow(Film):
    """κ ∂θ/∂n = |v·n| (T − θ) where air enters, so an opening brings the heat of its air and conducts no more."""

    by_inflow = True
    transfer = 1.0
