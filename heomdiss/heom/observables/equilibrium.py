"""The joint equilibrium of subsystem and baths, found by relaxing to it, and a vanishing probe's part in it."""

from contextlib import AbstractContextManager

import numpy as np

from ...baths.view import thermal_factor
from ...errors import AccuracyWarning, warn
from ...model import Model
from ...problem import equilibrium_temperature
from ...thermal_start import Thermal, gibbs
from ..generator.generator import Generator
from ..generator.physics import Physics
from .dephasing import common_basis
from .listening import ECHO_SHARE
from .origin import Echo, Relaxer
from .resolvent import relaxing_by_factors
from .slow_modes import relaxing_by_propagation
from .work import Work


def relaxing(work: Work, generator: Generator, memory: float, direct: bool) -> AbstractContextManager[Relaxer]:
    watched = work.asking(np.geomspace(1, 1e4, 30) / work.physics.bandwidth, frequencies=None, steady=True)
    return relaxing_by_factors(watched, generator) if direct else relaxing_by_propagation(watched, generator, memory)


def settled(relax: Relaxer, start: np.ndarray) -> tuple[np.ndarray, float]:
    """Where `start` ends, and the error of that."""
    relaxation, basis, residual = relax(start)
    return start + relaxation.limits[0] @ basis, residual


def thermal_start(
    work: Work, generator: Generator, memory: float, direct: bool, grid: np.ndarray
) -> tuple[np.ndarray, list[Echo], float]:
    """y just after the operation, each bath's echo on `grid`, and their error."""
    model, thermal, space = work.problem.model, work.problem.thermal, work.physics.space
    assert thermal is not None
    resting = generator.without_jumps(model.hamiltonian - work.physics.model.hamiltonian)
    operation = generator.on_each(space.sandwich(np.eye(model.size) if thermal.operator is None else thermal.operator))
    with relaxing(work, resting, memory, direct) as relax:
        guess = space.vector(gibbs(model.minima_hamiltonian, equilibrium_temperature(model)))
        state, residual = settled(relax, generator.start(guess))
        weight = generator.root_block(operation @ state)[-model.size :].sum()
        residual *= max(1, 1 if thermal.operator is None else np.abs(thermal.operator).max() ** 2 / weight)
        echoes = []
        for bath in range(len(model.baths) if len(grid) else 0):
            echo, error = _echo(work, generator, relax, state, bath, grid)
            moved = Echo(operation @ echo.vectors / weight, echo.coefficients)
            echoes.append(moved.compressed(generator.team, ECHO_SHARE * work.solvers.goal))
            residual = max(residual, error)
    return operation @ state / weight, echoes, residual


def _echo(
    work: Work, generator: Generator, relax: Relaxer, state: np.ndarray, bath: int, grid: np.ndarray
) -> tuple[Echo, float]:
    """W = −(L + iω)⁻¹ (ω coth(ω/2T) 𝒞 + iω 𝒜) y. Only 𝒜y has a part that never decays."""
    factors = thermal_factor(grid, work.physics.model.thermal_energies[bath]), 1j * grid
    vectors, coefficients, residual = [np.empty((len(state), 0))], [np.empty((len(grid), 0), complex)], 0.0
    for lasts, (bracket, factor) in enumerate(zip(work.physics.brackets[bath], factors, strict=True)):
        source = generator.on_each(bracket) @ state
        if (size := generator.team.norm(source)) <= 1e-13 * work.physics.spreads[bath] or not work.physics.spreads[
            bath
        ]:
            continue
        size = min(size, work.physics.spreads[bath])
        relaxation, basis, error = relax(source / size)
        vectors.append(size * basis.T)
        coefficients.append(-(factor[:, None] / (relaxation.rates + 1j * grid[:, None])) @ relaxation.weights.T)
        if lasts:
            vectors.append((source + size * relaxation.limits[0] @ basis)[:, None])
            coefficients.append(-np.ones((len(grid), 1), complex))
        residual = max(residual, error)
    return Echo(np.hstack(vectors), np.hstack(coefficients)), residual


def sharing_error(model: Model, thermal: Thermal | None, tolerance: float) -> float:
    """No relaxation moves population between sectors that nothing connects, so each keeps its share in the Gibbs state.

    The baths weaken the couplings, so the true share lies between that one and the one without any coupling.
    """
    physics, temperature = Physics(model.undriven(keep_jumps=False)), equilibrium_temperature(model)
    conserved, matrix = physics.bare.undamped[1], model.minima_hamiltonian
    if conserved.shape[1] == 1 or not physics.active or common_basis(physics) is not None:
        return 0.0
    coupled, apart = (gibbs(item, temperature) for item in (matrix, np.diag(matrix.diagonal())))
    shift = physics.space.matrices((conserved @ (conserved.T @ physics.space.vector(apart - coupled)))[None])[0]
    if thermal is not None and (operator := thermal.operator) is not None:
        shift = operator @ shift @ operator.conj().T / (operator @ coupled @ operator.conj().T).trace().real
    if (error := min(float(np.abs(shift).max()), 1.0)) > tolerance:
        warn(
            f"nothing connects some of the states, so how the equilibrium is shared between them is known only to "
            f"{error:.1e}: couple them weakly.",
            AccuracyWarning,
        )
    return error
