"""One hierarchy, solved: its density matrices, and the responses from which any frequency follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...context import Arrays, prefixed, with_prefix
from ...result import balance_error, relative_difference
from .echo import nearest
from .ledger import Ledger, Opening, make_ledger
from .totals import Totals, integrate
from .watching import LEAST_CURRENT, NEGLIGIBLE, Reduction, sample
from .work import Work

LONGEST_DRIFT = 300  # in units of 1/bandwidth
PASSING_SHARE = 0.01  # of what a drive brings and jumps take: in full, an optical quantum would hide any mismatch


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
    labour: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    """`roots` is ρ_0 at each time after the `opening`, if that was stepped to. Times and rates here have ħ = 1."""

    work: Work
    effort: Effort
    roots: np.ndarray | None
    reduction: Reduction | None
    opening: Opening | None = None
    resting: Reduction | None = None  # without jumps; its drift is an artefact, and is taken out

    def to_arrays(self) -> Arrays:
        arrays = prefixed(
            "effort ", {name: np.bytes_(v) if isinstance(v, str) else v for name, v in vars(self.effort).items()}
        )
        arrays |= {} if self.roots is None else {"roots": self.roots}
        arrays |= prefixed("resting ", self.resting.to_arrays() if self.resting else {})
        arrays |= prefixed("opening ", vars(self.opening) if self.opening else {})
        return arrays | ({} if self.reduction is None else self.reduction.to_arrays())

    @classmethod
    def from_arrays(cls, work: Work, arrays: Arrays) -> "Solution":
        fields = {name: np.asarray(value).item() for name, value in with_prefix("effort ", arrays).items()}
        fields |= {name: value.decode() for name, value in fields.items() if isinstance(value, bytes)}
        effort = Effort(**fields)
        reduction = Reduction.from_arrays(arrays) if "responses" in arrays else None
        opening = Opening(**part) if (part := with_prefix("opening ", arrays)) else None
        resting = Reduction.from_arrays(part) if (part := with_prefix("resting ", arrays)) else None
        return cls(work, effort, arrays.get("roots"), reduction, opening, resting)

    @property
    def models(self) -> Reduction:
        assert self.reduction is not None, "only dynamics were asked for"
        return self.reduction

    @property
    def residual(self) -> float:
        """The solvers' own error."""
        residual = self.work.solvers.tolerance if self.reduction is None else self.reduction.residual
        if self.resting is not None and self.has_steady_spectrum:  # what is taken out was solved for twice
            artefact = (
                np.abs(self._heating(omega := self.work.problem.frequency_grid) * self._weights(omega)).max()
                * self._wait()
            )
            residual = (residual + self.resting.residual) * (
                1 + artefact / max(np.abs(self.steady_spectrum[0]).max(), self.spectrum_floor)
            )
        return max(residual, float(self.opening.residual)) if self.opening else residual

    @property
    def elapsed(self) -> float:
        """When the free motion begins."""
        return float(self.opening.end) if self.opening else 0.0

    @cached_property
    def _later(self) -> np.ndarray:
        """The times of the free motion, on its own clock."""
        times = self.work.problem.natural_times
        return self.opening.later(times) if self.opening else times

    @cached_property
    def initial(self) -> np.ndarray:
        space = self.work.physics.space
        return space.matrices(self.opening.initial[None])[0] if self.opening else self.work.problem.initial

    @property
    def free_start(self) -> np.ndarray:
        """The density matrix from which the free motion begins."""
        return self.work.physics.space.matrices(self.models.relaxation.initial[None])[0]

    @cached_property
    def _frame_gaps(self) -> np.ndarray:
        return np.subtract.outer(self.work.physics.frame, self.work.physics.frame)

    @cached_property
    def matrices(self) -> np.ndarray | None:
        if self.work.problem.times is None:
            return None
        roots = [self.opening.roots] if self.opening else []
        if len(self._later):
            roots.append(self.models.relaxation.at(self._later) if self.roots is None else self.roots)
        matrices = self.work.physics.space.matrices(np.vstack(roots))
        if self._frame_gaps.any():
            matrices *= np.exp(-1j * self._frame_gaps * self.work.problem.natural_times[:, None, None])
        return matrices

    @cached_property
    def _final(self) -> np.ndarray:
        return self.work.physics.space.matrices(self.models.relaxation.final[None])[0]

    @cached_property
    def steady_matrix(self) -> np.ndarray | None:
        return self._final * (self._frame_gaps == 0) if self.work.problem.steady else None

    @property
    def oscillates(self) -> bool:
        """Whether a coherence is left that nothing damps."""
        physics, turning = self.work.physics, np.abs(self._final[self._frame_gaps != 0]).max(initial=0)
        is_undamped = physics.bare.oscillates(self.models.relaxation.initial, 1e-9 * physics.bandwidth)
        return is_undamped or turning > max(1e-6, 100 * self.residual)

    @cached_property
    def ledger(self) -> Ledger:
        readings = self.reduction.readings if self.reduction else None
        return make_ledger(self.work, self.opening, readings, self._later)

    def _change_in(self, observables: np.ndarray, matrices: np.ndarray | None) -> np.ndarray:
        """[observable, matrix]."""
        size = self.initial.size
        moved = (matrices - self.initial).reshape(-1, size)
        return (observables.reshape(-1, size).conj() @ moved.T).real

    @cached_property
    def _offsets(self) -> np.ndarray:
        return self._change_in(self.work.physics.squares, self.steady_matrix)[:, 0]

    def _weights(self, omega: np.ndarray) -> np.ndarray:
        return self.work.physics.per_frequency(omega, range(len(self.work.physics.couplings)))

    def _wait(self, times: np.ndarray | None = None) -> np.ndarray:
        return self.models.relaxation.dwell(self.work.physics.model.wiring.empties, times)

    def _heating(self, omega: np.ndarray) -> np.ndarray:
        """The drift of the `resting` model, per unit of J/ω."""
        assert self.resting is not None
        return np.concatenate([response.steady(omega)[1] for response in self.resting.responses])

    @property
    def _drifted(self) -> float:
        """The intercept is taken at t = 0, not where the free motion begins."""
        return self.elapsed * (not self.work.removes_drift)

    @cached_property
    def steady_spectrum(self) -> np.ndarray:
        """ℰ(ω,∞) and the drift, each by bath and frequency."""
        omega = self.work.problem.frequency_grid
        out = np.empty((2, len(self._offsets), len(omega)))
        for response in self.models.responses:
            out[:, response.baths] = response.steady(omega)
        out[0] += self._offsets[:, None] - self._drifted * out[1]
        out[0] -= self._heating(omega) * self._wait() if self.resting else 0
        return out * self._weights(omega)

    def dissipation(self, omega: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """ℰ(ω,t), at some of the times."""
        assert self.matrices is not None
        numbers = np.arange(len(self.matrices))[columns] - (len(self.matrices) - len(self._later))
        out = self._change_in(self.work.physics.squares, self.matrices[columns])[:, None].repeat(len(omega), axis=1)
        early = np.count_nonzero(numbers < 0)
        if self.opening and early and len(out):
            out[..., :early] += self.opening.gained[:, nearest(self.opening.grid, omega)][..., numbers[:early]]
        for response in self.models.responses if early < len(numbers) else ():
            out[response.baths, :, early:] += response.transient(
                omega, self._later[numbers[early:]], self.work.removes_drift
            )
        if self.resting:
            out[..., early:] -= self._heating(omega)[..., None] * self._wait(self._later[numbers[early:]])
        out *= self._weights(omega)[..., None]
        return out

    @cached_property
    def heights(self) -> np.ndarray:
        """|ℰ| by bath and frequency: in the end, or else its largest over some of the times."""
        if self.has_steady_spectrum:
            return np.abs(self.steady_spectrum[0])
        problem = self.work.problem
        return np.abs(self.dissipation(problem.frequency_grid, sample(np.arange(len(problem.natural_times))))).max(
            axis=2
        )

    @property
    def has_steady_spectrum(self) -> bool:
        return self.work.problem.steady and self.work.problem.frequencies is not None

    @cached_property
    def energy_lost(self) -> float:
        if not self.work.problem.steady:
            return np.nan
        change = self._change_in(self.work.physics.model.minima_hamiltonian, self.steady_matrix)[0, 0]
        return float((self.opening.first_drive if self.opening else 0.0) - change)

    @cached_property
    def totals(self) -> Totals:
        out = self._integrated(self.models)
        out[0] -= self._drifted * out[2]
        if self.resting:
            heated = self._integrated(self.resting)[2] * self._wait()
            out[0], out[1] = out[0] - heated, np.maximum(out[1] - np.abs(heated), np.abs(out[0] - heated))
        return Totals(*out)

    def _integrated(self, models: Reduction) -> np.ndarray:
        baths, out = self.work.problem.model.baths, np.zeros((3, len(self._offsets)))
        for response in models.responses:
            densities, offsets = [baths[index].density for index in response.baths], self._offsets[response.baths]
            out[:, response.baths] = integrate(response, densities, offsets, self.work.solvers.spectrum_goal / 100)
        return out

    @cached_property
    def energy_balance(self) -> float:
        if not self.has_steady_spectrum:
            return 0.0
        ledger = self.ledger
        moved = max(self.totals.moved.sum(), PASSING_SHARE * (abs(ledger.work) + np.abs(ledger.energies).sum()))
        left = self.energy_lost + ledger.work - ledger.energies.sum()
        return balance_error(self.totals.energies, moved, left, self.work.physics.bandwidth * self.work.solvers.signal)

    @cached_property
    def spectrum_floor(self) -> float:
        """Below this, ℰ counts as zero rather than as a scale for its own error."""
        sizes = self._weights(self.work.problem.frequency_grid).max(axis=1, initial=0) * self.work.physics.spreads**2
        return NEGLIGIBLE * self.work.solvers.signal * float(sizes.max(initial=0))

    @cached_property
    def _strengths(self) -> np.ndarray:
        physics = self.work.physics
        return np.array([bath.density.reorganization for bath in physics.model.baths]) * physics.spreads**2

    @property
    def heat_currents(self) -> np.ndarray:
        """A truncation heats every bath's modes a little. The sum shows it, and each gives up its share of that."""
        if not self.work.has_currents:
            return np.zeros(len(self._strengths))
        return self.totals.currents - self.leak * self._strengths / (self._strengths.sum() or 1)

    @property
    def leak(self) -> float:
        return float(self.totals.currents.sum() + self.ledger.powers.sum())

    @property
    def current_floor(self) -> float:
        return NEGLIGIBLE * LEAST_CURRENT * self.work.physics.bandwidth * float(self._strengths.max(initial=0))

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
        return outputs + self.ledger.outputs(NEGLIGIBLE * self.work.solvers.signal, self.work.physics.bandwidth)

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
