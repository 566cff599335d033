"""One hierarchy, solved: its density matrices, and the responses from which any frequency follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...context import Arrays, prefixed, with_prefix
from ...result import balance_error, relative_difference
from .totals import Totals, integrate
from .watching import LEAST_CURRENT, NEGLIGIBLE, Reduction, sample
from .work import Work

LONGEST_DRIFT = 300  # in units of 1/bandwidth


@dataclass(frozen=True)
class Effort:
    """What a hierarchy was, and how it was solved."""

    unknowns: int
    matrices: int
    depth: int
    operator: str
    integrator: str
    steps: int
    off_rank_share: float
    outside: float = 0.0  # the weight of the elements next to a selected set


@dataclass(frozen=True, eq=False)
class Solution:
    """`roots` is ρ_0 at each time, if that was stepped to. Times and rates here have ħ = 1."""

    work: Work
    effort: Effort
    roots: np.ndarray | None
    reduction: Reduction | None

    def to_arrays(self) -> Arrays:
        arrays = prefixed(
            "effort ", {name: np.bytes_(v) if isinstance(v, str) else v for name, v in vars(self.effort).items()}
        )
        arrays |= {} if self.roots is None else {"roots": self.roots}
        return arrays | ({} if self.reduction is None else self.reduction.to_arrays())

    @classmethod
    def from_arrays(cls, work: Work, arrays: Arrays) -> "Solution":
        fields = {name: np.asarray(value).item() for name, value in with_prefix("effort ", arrays).items()}
        fields |= {name: value.decode() for name, value in fields.items() if isinstance(value, bytes)}
        effort = Effort(**fields)
        return cls(work, effort, arrays.get("roots"), Reduction.from_arrays(arrays) if "responses" in arrays else None)

    @property
    def models(self) -> Reduction:
        assert self.reduction is not None, "only dynamics were asked for"
        return self.reduction

    @property
    def residual(self) -> float:
        """The solvers' own error."""
        return self.work.solvers.tolerance if self.reduction is None else self.reduction.residual

    @cached_property
    def matrices(self) -> np.ndarray | None:
        problem = self.work.problem
        if problem.times is None:
            return None
        roots = self.models.relaxation.at(problem.natural_times) if self.roots is None else self.roots
        return self.work.physics.space.matrices(roots)

    @cached_property
    def steady_matrix(self) -> np.ndarray | None:
        return (
            self.work.physics.space.matrices(self.models.relaxation.final[None])[0]
            if self.work.problem.steady
            else None
        )

    def _change_in(self, observables: np.ndarray, matrices: np.ndarray | None) -> np.ndarray:
        """[observable, matrix]."""
        size = self.work.problem.initial.size
        moved = (matrices - self.work.problem.initial).reshape(-1, size)
        return (observables.reshape(-1, size).conj() @ moved.T).real

    @cached_property
    def _offsets(self) -> np.ndarray:
        return self._change_in(self.work.physics.squares, self.steady_matrix)[:, 0]

    def _weights(self, omega: np.ndarray) -> np.ndarray:
        return self.work.physics.per_frequency(omega, range(len(self.work.physics.couplings)))

    @cached_property
    def steady_spectrum(self) -> np.ndarray:
        """ℰ(ω,∞) and the drift, each by bath and frequency."""
        omega = self.work.problem.frequency_grid
        out = np.empty((2, len(self._offsets), len(omega)))
        for response in self.models.responses:
            out[:, response.baths] = response.steady(omega)
        out[0] += self._offsets[:, None]
        return out * self._weights(omega)

    def dissipation(self, omega: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """ℰ(ω,t), at some of the times."""
        assert self.matrices is not None
        times = self.work.problem.natural_times[columns]
        out = self._change_in(self.work.physics.squares, self.matrices[columns])[:, None].repeat(len(omega), axis=1)
        for response in self.models.responses:
            out[response.baths] += response.transient(omega, times, self.work.removes_drift)
        out *= self._weights(omega)[..., None]
        return out

    @property
    def has_steady_spectrum(self) -> bool:
        return self.work.problem.steady and self.work.problem.frequencies is not None

    @cached_property
    def energy_lost(self) -> float:
        if not self.work.problem.steady:
            return np.nan
        return -float(self._change_in(self.work.problem.model.minima_hamiltonian, self.steady_matrix)[0, 0])

    @cached_property
    def totals(self) -> Totals:
        baths, out = self.work.problem.model.baths, np.zeros((3, len(self._offsets)))
        for response in self.models.responses:
            densities, offsets = [baths[index].density for index in response.baths], self._offsets[response.baths]
            out[:, response.baths] = integrate(response, densities, offsets, self.work.solvers.spectrum_goal / 100)
        return Totals(*out)

    @cached_property
    def energy_balance(self) -> float:
        if not self.has_steady_spectrum:
            return 0.0
        return balance_error(
            self.totals.energies, self.totals.moved.sum(), self.energy_lost, self.work.physics.bandwidth
        )

    @cached_property
    def spectrum_floor(self) -> float:
        """Below this, ℰ counts as zero rather than as a scale for its own error."""
        sizes = self._weights(self.work.problem.frequency_grid).max(axis=1, initial=0) * self.work.physics.spreads**2
        return NEGLIGIBLE * float(sizes.max(initial=0))

    @cached_property
    def _strengths(self) -> np.ndarray:
        physics = self.work.physics
        return np.array([bath.density.reorganization for bath in physics.model.baths]) * physics.spreads**2

    @property
    def heat_currents(self) -> np.ndarray:
        """A truncation heats every bath's modes a little. The sum shows it, and each gives up its share of that."""
        if not self.work.has_currents:
            return np.zeros(len(self._strengths))
        return self.totals.currents - self.totals.currents.sum() * self._strengths / self._strengths.sum()

    @property
    def current_floor(self) -> float:
        return NEGLIGIBLE * LEAST_CURRENT * self.work.physics.bandwidth * float(self._strengths.max())

    @cached_property
    def _outputs(self) -> list[tuple[np.ndarray, float]]:
        """Each with the size below which it counts as zero."""
        problem = self.work.problem
        outputs = [(matrices, 0.0) for matrices in (self.matrices, self.steady_matrix) if matrices is not None]
        if self.has_steady_spectrum:
            outputs.append((self.steady_spectrum[0], self.spectrum_floor))
        if self.work.has_currents:
            outputs.append((self.heat_currents, self.current_floor))
        if problem.frequencies is not None and problem.times is not None:
            sampled = self.dissipation(sample(problem.frequencies), sample(np.arange(len(problem.times))))
            outputs.append((sampled, self.spectrum_floor))
        return outputs

    def difference(self, other: "Solution") -> float:
        """The largest change in any output, relative to that output's largest value."""
        pairs = zip(self._outputs, other._outputs, strict=True)
        return self.work.context.team.broadcast(
            max(relative_difference(theirs, ours, floor) for (ours, floor), (theirs, _) in pairs)
        )

    @cached_property
    def drift_error(self) -> float:
        """What a spurious drift adds while the system relaxes. Between unequal temperatures the drift is real."""
        if not self.has_steady_spectrum or self.work.has_currents:
            return 0.0
        spectrum, drift = self.steady_spectrum
        span = self.models.relaxation.lifetime
        if self.work.removes_drift:  # the energy balance shows what is left of it over a longer life
            span = min(span, LONGEST_DRIFT / self.work.physics.bandwidth)
        return relative_difference(spectrum + drift * span, spectrum, self.spectrum_floor)
