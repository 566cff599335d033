"""The excited states that light can reach, and their static disorder."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import validate
from ..model import Bath, Model
from ..mqme.disorder import Ensemble, latin_normals
from ..problem import equilibrium_temperature
from ..units import quantities


@dataclass(frozen=True, eq=False)
class Manifold:
    """`hamiltonian` holds the minima, less `centre`. `loss` is Σ C†C, and `dipoles` [polarisation, state]."""

    source: Model
    states: np.ndarray
    hamiltonian: np.ndarray
    centre: float
    loss: np.ndarray
    dipoles: np.ndarray

    @classmethod
    def of(cls, model: Model, dipoles: Any) -> "Manifold":
        """States that are joined to no dipole, such as traps, are left out: they would hold all of the equilibrium."""
        given = validate.array("dipoles", dipoles)
        if (
            given.ndim not in (1, 2)
            or len(given) != model.size
            or not 1 <= given.size <= 3 * model.size
            or not given.any()
        ):
            fix = f"give a number or a vector for each of the {model.size} states, not all of them zero"
            raise validate.bad("dipoles", given, fix)
        given, parts = given.reshape(model.size, -1), model.wiring.parts
        states = np.flatnonzero(np.isin(parts, parts[given.any(axis=1)]))
        matrix, block = model.minima_hamiltonian, np.ix_(states, states)
        middle = matrix.diagonal()[states].real.mean()
        loss = sum((jump.conj().T @ jump for jump in model.c_ops), np.zeros(matrix.shape))[block]
        centre = float(middle + model.hamiltonian.diagonal().real.mean())
        return cls(
            model,
            states,
            matrix[block] - middle * np.eye(len(states)),
            centre,
            loss,
            given[states].T[given.any(axis=0)],
        )

    @cached_property
    def temperature(self) -> float:
        return equilibrium_temperature(self.source)

    def model(self, with_ground: bool) -> Model:
        """The ground state comes last, at the energy `centre`. Whatever a jump removes then goes there."""
        source, pad, baths = self.source, (0, int(with_ground)), []
        for index, bath in enumerate(source.baths):
            if (coupling := source.coupling_matrix(index)[np.ix_(self.states, self.states)]).any():
                baths.append(Bath(bath.density, np.pad(coupling, pad), name=bath.name, temperature=bath.temperature))
        rates, vectors = np.linalg.eigh(self.loss)
        rows = (np.sqrt(rates.clip(0)) * vectors.conj()).T[rates > 1e-14 * rates.max()]
        jumps = [np.outer(np.eye(len(row) + 1)[-1], np.pad(row, pad)) for row in rows if with_ground]
        return Model(np.pad(self.hamiltonian, pad), baths, source.temperature, units=source.units, c_ops=jumps)

    def disorder(self, given: Any, samples: Any, seed: Any) -> tuple[float, Ensemble]:
        """The width of the shift that all states share, which needs no samples, and samples of the rest."""
        model, count = self.source, len(self.states)
        samples, seed = validate.integer("samples", samples, 2, 10**7), validate.integer("seed", seed, 0)
        widths = validate.non_negative_vector("disorder", quantities("disorder", given, "energy", model.units))
        if len(widths) not in (1, model.size):
            raise validate.bad(
                "disorder", given, f"give one standard deviation, or one for each of {model.size} states"
            )
        variances = np.broadcast_to(widths, model.size)[self.states] ** 2
        shared = 1 / (1 / variances).sum() if variances.all() else 0.0
        if count == 1 or not variances.any():
            return float(np.sqrt(shared)), Ensemble(np.zeros((count, 1)), np.array([0, 1]))
        values, axes = np.linalg.eigh(np.diag(variances) - shared)
        normal, bounds = latin_normals(count, samples, seed)
        return float(np.sqrt(shared)), Ensemble(axes * np.sqrt(values.clip(0)) @ axes.T @ normal, bounds)


@dataclass(frozen=True, eq=False)
class Question:
    """`omega` is measured from the manifold's centre."""

    manifold: Manifold
    omega: np.ndarray
    emits: bool
    blur: float
    ensemble: Ensemble
