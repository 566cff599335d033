"""The outputs by which a small model is judged while it grows, each with the size against which it is measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...context import Arrays, prefixed, with_prefix
from .echo import EchoingResponse
from .relaxation import Relaxation
from .response import Response
from .work import Work

SAMPLED = 24  # frequencies and times at which ℰ(ω,t) is watched
STEADY_SAMPLED = 300
BALANCE_STRICTNESS = 0.3  # frequencies that were not asked for matter only to the energy balance
LEAST_CURRENT = 1e-6  # of the bandwidth: the rate that turns the next number into a current
NEGLIGIBLE = 1e-5  # of J Q²/ω: below this, ℰ counts as zero rather than as a scale for its own error


def sample(values: np.ndarray, count: int = SAMPLED) -> np.ndarray:
    """A few of `values`, evenly spread, with the first and the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, min(len(values), count)).round().astype(int))]


@dataclass(frozen=True, eq=False)
class Reduction:
    """Small models of one hierarchy. `residual` is their worst last change, and `vectors` their largest basis."""

    relaxation: Relaxation
    responses: list[Response]
    residual: float
    vectors: int
    readings: Relaxation | None = None  # of the origin's readers, in place of ρ_0

    def to_arrays(self) -> Arrays:
        arrays = {"residual": self.residual, "vectors": self.vectors, "responses": len(self.responses)}
        for index, response in enumerate(self.responses):
            arrays |= prefixed(
                f"response {index} ", {name: getattr(response, name) for name in response.__dataclass_fields__}
            )
        arrays |= prefixed("readings ", vars(self.readings) if self.readings else {})
        return arrays | prefixed("state ", vars(self.relaxation))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Reduction":
        parts = (with_prefix(f"response {index} ", arrays) for index in range(arrays["responses"]))
        responses = [(EchoingResponse if "grid" in part else Response)(**part) for part in parts]
        readings = Relaxation(**part) if (part := with_prefix("readings ", arrays)) else None
        state = Relaxation(**with_prefix("state ", arrays))
        return cls(state, responses, float(arrays["residual"]), int(arrays["vectors"]), readings)


@dataclass(frozen=True, eq=False)
class Watched:
    values: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(cls, outputs: list[tuple[np.ndarray, float]]) -> "Watched":
        scales = np.repeat([scale or 1 for _, scale in outputs], [values.size for values, _ in outputs])
        return cls(np.concatenate([values.ravel() for values, _ in outputs]), scales)

    def change_from(self, earlier: np.ndarray) -> float:
        if earlier.shape != self.values.shape:
            return np.inf
        change = (np.abs(self.values - earlier) / self.scales).max(initial=0)
        return float(change) if np.isfinite(change) else np.inf


def watch_state(work: Work, relaxation: Relaxation) -> Watched:
    problem, bandwidth = work.problem, work.physics.bandwidth
    early = np.geomspace(0.1, 10, 8) / bandwidth
    outputs = [(relaxation.at(np.r_[sample(problem.natural_times, 4 * SAMPLED), early[early < work.horizon]]), 1.0)]
    if problem.steady:
        outputs.append((relaxation.final, 1.0))
    if problem.steady and (work.needs_responses or problem.model.c_ops):
        outputs.append((integral := relaxation.integral, max(np.abs(integral).max(), 1 / bandwidth)))
    return Watched.of(outputs)


class SpectrumWatcher:
    def __init__(self, work: Work, relaxation: Relaxation) -> None:
        self._work, physics = work, work.physics
        moved = physics.space.matrices((relaxation.final - relaxation.initial)[None])[0]
        self._offsets = np.einsum("nab,ba->n", physics.squares, moved).real
        self._asked = sample(work.problem.frequency_grid, STEADY_SAMPLED)
        self._others = physics.bandwidth * np.linspace(0.02, 1.5, 60)

    def __call__(self, responses: Sequence[Response]) -> Watched:
        problem, outputs = self._work.problem, []
        baths = np.concatenate([response.baths for response in responses])
        if problem.steady:
            omega, count = np.r_[self._asked, self._others], len(self._asked)
            values, drift = np.concatenate([response.steady(omega) for response in responses], axis=1)[..., None]
            values = values + self._offsets[baths, None, None] + self._work.drift_span * drift
            outputs += [self._weighed(baths, self._asked, values[:, :count], 1)] if count else []
            outputs.append(self._weighed(baths, self._others, values[:, count:], BALANCE_STRICTNESS))
            if self._work.has_currents:
                outputs.append(
                    self._weighed(
                        baths, self._others, drift[:, count:] / (LEAST_CURRENT * self._work.physics.bandwidth), 1
                    )
                )
        if problem.times is not None and not problem.steady:
            outputs.append(self._in_time(responses))
        return Watched.of(outputs)

    def _in_time(self, responses: Sequence[Response]) -> tuple[np.ndarray, float]:
        omega, times = sample(self._asked, SAMPLED // 2), sample(self._work.problem.natural_times, SAMPLED // 2)
        values = np.concatenate([response.transient(omega, times, self._work.removes_drift) for response in responses])
        return self._weighed(np.concatenate([response.baths for response in responses]), omega, values, 1)

    def change_in_time(self, new: Sequence[Response], old: Sequence[Response]) -> float:
        """In ℰ(ω,t), where the steady spectrum was watched. It costs more, so it is looked at last."""
        if not self._work.needs_trajectory or not self._work.problem.steady:
            return 0.0
        return Watched.of([self._in_time(new)]).change_from(self._in_time(old)[0].ravel())

    def _weighed(
        self, baths: np.ndarray, omega: np.ndarray, values: np.ndarray, strictness: float
    ) -> tuple[np.ndarray, float]:
        physics = self._work.physics
        weights = physics.per_frequency(omega, baths)
        values, floor = (
            weights[..., None] * values,
            NEGLIGIBLE * self._work.solvers.signal * (weights.max(axis=1) * physics.spreads[baths] ** 2).max(),
        )
        return values, max(np.abs(values).max(), floor) / strictness
