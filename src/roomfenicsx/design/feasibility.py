"""Whether a plant can be regulated at all. Each failure names the mode or frequency, and what to change."""

from collections.abc import Iterable

import numpy as np

from roomfenicsx.control.plant.plant import MARGINAL, Plant
from roomfenicsx.linalg.eigen.spectrum import Modes
from roomfenicsx.linalg.large_system import LargeSystem
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import column_norms, inner

HIDDEN = 1e-7  # Below this cosine, a gain that moved the mode would lose all digits.
RANK_DEFICIENT = 1e-9  # the least singular value of P(iω), with its rows and columns scaled to 1


def describe(value: complex) -> str:
    """Write an eigenvalue, or a pair of them, for a message."""
    return f"{value.real:.4g} ± {abs(value.imag):.4g}i" if value.imag else f"{value.real:.4g}"


def visibility(system: LargeSystem, modes: Modes) -> Array:
    """Give how well the outputs see each mode, from 0 to 1: the least cosine between its eigenspace and C."""
    comm = system.pencil.comm
    C = inner(comm, system.Ct / np.maximum(column_norms(comm, system.Ct), 1e-300), modes.vectors)
    gram = inner(comm, modes.vectors.conj(), modes.vectors)
    cosines = []
    for value in modes.values:
        same = np.abs(modes.values - value) <= 1e-8 * (abs(value) + system.pencil.slow_rate)
        sizes, directions = np.linalg.eigh(gram[np.ix_(same, same)])
        independent = sizes > 1e-8  # A Jordan block has one eigenvector, however often it is listed.
        seen = C[:, same] @ directions[:, independent] / np.sqrt(sizes[independent])
        cosines.append(np.linalg.svd(seen, compute_uv=False)[-1] if seen.shape[0] >= seen.shape[1] else 0.0)
    return np.array(cosines)


def access(plant: Plant, alpha: float) -> list[tuple[float, complex, str]]:
    """Give how well the actuators reach, and the sensors see, each mode right of −α.

    Each finding is a cosine, the eigenvalue, and words that say which of the two it is.
    """
    findings = []
    for system, finding in (
        (plant.dual, f"reached by the actuators ({', '.join(plant.actuators)})"),
        (plant.primal, f"seen by the sensors ({', '.join(plant.sensors)})"),
    ):
        modes = system.spectrum.right_of(-alpha)
        findings += [(float(c), v, finding) for c, v in zip(visibility(system, modes), modes.values, strict=True)]
    return findings


def require_access(plant: Plant, alpha: float) -> None:
    """Raise a SolveError if a mode right of −α is hidden from the actuators or the sensors."""
    for cosine, value, finding in access(plant, alpha):
        if cosine < HIDDEN:
            decays = value.real < -MARGINAL * plant.pencil.slow_rate
            cure = f"Choose alpha below {-value.real:.4g}, or move" if decays else "It does not decay, so move"
            raise SolveError(f"The mode at {describe(value)} is not {finding}. {cure} one of them, or add another.")


def responses(plant: Plant, frequencies: Iterable[float]) -> dict[float, Array]:
    """Give P(iω) = C (iωE − A)⁻¹ B at each frequency, or raise a SolveError if it lacks full row rank.

    Where the plant has a pole at iω, the point moves a little to the right.
    """
    omegas = sorted(set(frequencies))
    rate = plant.pencil.slow_rate
    model = plant.primal.projected(-1e-6 * rate, max(omegas), tolerance=1e-8)
    points = 1j * np.array(omegas)
    points += 1e-3 * rate * (np.abs(points[:, None] - model.poles).min(axis=1, initial=np.inf) < 1e-6 * rate)
    states = np.moveaxis(model.states(points), 1, 0)
    row_sizes = np.maximum(column_norms(plant.comm, plant.Ct), 1e-300)[:, None]
    for omega, x in zip(omegas, states, strict=True):
        U, sigma, _ = np.linalg.svd(model.C @ x / row_sizes / np.maximum(np.linalg.norm(x, axis=0), 1e-300))
        if sigma[-1] < RANK_DEFICIENT:
            involved = [name for name, share in zip(plant.sensors, np.abs(U[:, -1]), strict=True) if share > 0.1]
            effect = "cannot move the sensor {}" if len(involved) == 1 else "cannot set the sensors {} independently"
            raise SolveError(
                f"At the frequency {omega:.4g}, the actuators ({', '.join(plant.actuators)}) "
                f"{effect.format(', '.join(involved))}: P(iω) has no full row rank. Move a sensor or an actuator "
                "(a sensor on a fixed wall reads a constant), or leave this frequency out."
            )
    return {omega: model.C @ x if omega else (model.C @ x).real for omega, x in zip(omegas, states, strict=True)}
