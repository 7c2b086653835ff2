"""How heat crosses each kind of boundary. A kind is plain algebra on the integrals that a `Surface` gives it."""

from roomfenicsx.boundaries.condition import Condition, Fixed
from roomfenicsx.boundaries.film import Film, Inflow
from roomfenicsx.boundaries.layered_wall import LayeredWall

# By the word that names each in a case file. To add a kind, subclass Condition in a new file and list it here.
CONDITIONS: dict[str, type[Condition]] = {
    "fixed": Fixed,
    "insulated": Condition,
    "robin": Film,
    "inflow": Inflow,
    "layers": LayeredWall,
}
