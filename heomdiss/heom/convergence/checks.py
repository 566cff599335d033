"""What must hold of any right answer. Each check gives the least error that its failure proves."""

from dataclasses import asdict, dataclass

import numpy as np

from ...thermal_start import gibbs
from ..generator.physics import Physics, is_diagonal
from ..observables.solution import Solution

LEAK_SHARE = 0.03  # of the sum of the drifts, which the currents have been cleared of already


@dataclass(frozen=True)
class Checks:
    energy_balance: float
    drift: float
    positivity: float
    equilibrium: float
    currents: float

    @property
    def worst(self) -> float:
        return max(asdict(self).values())

    @property
    def name(self) -> str:
        return next(name for name, value in asdict(self).items() if value == self.worst).replace("_", " ")


def check(solution: Solution) -> Checks:
    found = Checks(
        solution.energy_balance, solution.drift_error, _negativity(solution), _imbalance(solution), _leak(solution)
    )
    return solution.work.context.team.broadcast(found)


def _negativity(solution: Solution) -> float:
    matrices = [matrix for matrix in (solution.matrices, solution.steady_matrix) if matrix is not None]
    return max([0.0, *(-float(np.linalg.eigvalsh(matrix).min()) for matrix in matrices)])


def _imbalance(solution: Solution) -> float:
    """How far the steady populations are from equilibrium, beyond what the coupling or the tunnelling can explain."""
    physics, steady = solution.work.physics, solution.steady_matrix
    temperatures = set(physics.model.thermal_energies[physics.active])
    if steady is None or len(temperatures) != 1 or not (temperature := temperatures.pop()) or not _is_ergodic(physics):
        return 0.0
    minima = physics.model.minima_hamiltonian
    strength = sum(
        physics.model.baths[index].density.reorganization * physics.spreads[index] ** 2 for index in physics.active
    )
    limits = [(minima, strength / temperature)]
    if all(is_diagonal(physics.couplings[index]) for index in physics.active):
        levels = np.diag(minima.diagonal())
        limits.append((levels, np.expm1(min(np.linalg.norm(minima - levels, 2) / temperature, 5) ** 2)))
    gaps = (np.abs((steady - gibbs(matrix, temperature)).diagonal()).max() - slack for matrix, slack in limits)
    return float(max(0.0, *gaps))


def _is_ergodic(physics: Physics) -> bool:
    return not physics.model.c_ops and physics.bare.undamped[0].shape[1] == 1


def _leak(solution: Solution) -> float:
    """The drifts of all baths and the jumps' powers sum to zero."""
    if not solution.work.has_currents:
        return 0.0
    currents = np.r_[solution.totals.currents, solution.ledger.powers]
    floor = max(solution.current_floor, 1e-9 * solution.work.physics.bandwidth**2 * bool(len(solution.ledger.powers)))
    return float(abs(solution.leak) / max(np.abs(currents).max(), floor) * LEAK_SHARE)
