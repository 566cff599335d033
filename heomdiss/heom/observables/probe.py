"""The explicit probe of Kim and Franco, Appendix A: one weakly coupled mode, for each bath and frequency."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ... import validate
from ...errors import CalculationError
from ...parallel import Team
from ..generator.assembly import build_operator
from ..generator.depth import Whole
from ..generator.generator import Generator
from ..generator.space import Space
from ..generator.subsystem import Subsystem
from .driving import through_drive
from .dynamics import propagation
from .size import STEPPER_VECTORS, operator_bytes, require_fit
from .solution import Solution
from .work import Work

# A coherence between probe levels k apart is of order s^(k/2), and acts on the energy at order s^k. The signal is of
# order s, so k ≤ 2 keeps it and its first correction.
MAX_ORDER = 2
MAX_EXTENDED_STATES = 2000
STRETCH = 1.2  # by which the end time grows until the intercept settles
MAX_STRETCHES = 25


@dataclass(frozen=True, kw_only=True)
class Probe:
    """The paper's explicit probe mode: ℰ(ω,t) = J(ω) ΔE_probe(t) / (s ω²), with s = `huang_rhys`.

    Its basis holds the fraction `coverage` of the thermal population. The paper's 0.999 leaves ℰ about 1% low.
    """

    huang_rhys: float = 1e-5
    coverage: float = 0.999

    def __post_init__(self) -> None:
        if not 1e-9 <= validate.number("huang_rhys", self.huang_rhys) <= 0.01:
            raise validate.bad(
                "huang_rhys", self.huang_rhys, "give a value from 1e-9 (round-off) to 0.01 (back-action)"
            )
        validate.assign(self, huang_rhys=float(self.huang_rhys), coverage=validate.fraction("coverage", self.coverage))


def levels(probe: Probe, omega: float, temperature: float) -> int:
    """The fewest levels that hold `coverage` of the thermal population; at least two, to take up energy."""
    return max(2, math.ceil(-math.log1p(-probe.coverage) * temperature / omega))


def _block(states: int, count: int) -> int:
    return states**2 * sum(max(count - abs(order), 0) for order in range(-MAX_ORDER, MAX_ORDER + 1))


def largest_probe(work: Work, whole: Whole, probe: Probe) -> tuple[int, float]:
    """Unknowns and bytes of the scan's largest hierarchy."""
    model, lowest = work.problem.model, work.problem.frequency_grid.min()
    fix = "raise the lowest frequency, lower the coverage, or leave the probe out, which is exact at any frequency"
    count = levels(probe, lowest, model.thermal_energies.max(initial=0)) if lowest > 1e-100 else 10**9
    if count * model.size > MAX_EXTENDED_STATES:
        raise validate.bad("the lowest of frequencies", lowest, f"a probe there needs too many levels; {fix}")
    block = _block(model.size, count)
    unknowns = whole.hierarchy.size * block
    vectors = STEPPER_VECTORS[work.solvers.stepping_integrator]
    return unknowns, operator_bytes(whole, work.solvers.operator, block) + 8.0 * vectors * min(unknowns, 10**30)


def _extend(
    work: Work, whole: Whole, probe: Probe, bath: int, omega: float
) -> tuple[Subsystem, np.ndarray, np.ndarray]:
    """The subsystem with a probe, its initial density matrix, and the probe's Hamiltonian."""
    import qutip

    problem = work.problem
    temperature, s = problem.model.thermal_energies[bath], probe.huang_rhys
    count = levels(probe, omega, temperature)
    lowering, coupling = qutip.destroy(count), qutip.Qobj(work.physics.couplings[bath])

    def extended(matrix: np.ndarray) -> "qutip.Qobj":
        return qutip.tensor(qutip.Qobj(matrix), qutip.qeye(count))

    def dense(operator: "qutip.Qobj") -> np.ndarray:
        matrix = operator.full()
        return matrix if matrix.imag.any() else matrix.real

    with qutip.CoreOptions(auto_tidyup=False):  # tidying drops elements below 1e-14, whatever the unit
        mode = omega * (
            qutip.tensor(qutip.qeye(problem.model.size), qutip.num(count))
            - math.sqrt(s) * qutip.tensor(coupling, lowering + lowering.dag())
            + s * extended(np.linalg.matrix_power(work.physics.couplings[bath], 2))
        )
        hamiltonian = dense(extended(whole.terms.subsystem.hamiltonian) + mode)
        jumps = tuple(dense(extended(jump)) for jump in problem.model.c_ops)
        couplings = [dense(extended(channel.coupling)) for channel in whole.terms.channels]
    level = np.tile(np.arange(count), problem.model.size)
    space = Space(len(level), np.abs(level[:, None] - level), math.sqrt(s), MAX_ORDER)
    thermal = math.exp(-omega / temperature if temperature else -math.inf) ** np.arange(count)
    return (
        Subsystem(space, hamiltonian, couplings, jumps),
        np.kron(problem.initial, np.diag(thermal / thermal.sum())),
        dense(mode),
    )


@dataclass(frozen=True)
class Scan:
    """Runs the probes on the hierarchy of `bare`, whose relaxation tells when to start looking for the end."""

    bare: Solution
    whole: Whole
    probe: Probe
    key: str  # of its checkpoint

    def run(self) -> np.ndarray:
        """[bath, frequency]: ℰ(ω,∞), the drift and the end time, followed by ℰ(ω,t)."""
        work = self.bare.work
        problem, context, model, omegas = work.problem, work.context, work.problem.model, work.problem.frequency_grid
        unknowns, needed = largest_probe(work, self.whole, self.probe)
        require_fit("the hierarchy with a probe", unknowns, needed, context.memory, work.engine.max_index)
        saved = context.journal.recall(f"{self.key}probes")
        table = (
            saved["table"]
            if saved
            else np.full((len(model.baths), len(omegas), 3 + len(problem.natural_times)), np.nan)
        )
        tasks = np.argwhere(np.isnan(table[..., 0]))
        costs = [levels(self.probe, omegas[column], model.thermal_energies[bath]) for bath, column in tasks]

        def task(index: int, team: Team) -> np.ndarray:
            bath, column = tasks[index]
            # When all ranks share one probe, its steps can be checkpointed too.
            inner = context if team.size == context.team.size else context.within(team)
            return self._probe(bath, omegas[column], replace(work, context=inner))

        with context.bar("probes", len(tasks), "probe") as bar:
            for finished in context.team.run_tasks(costs, task):
                for index, row in finished.items():
                    table[tuple(tasks[index])] = row
                context.journal.record(f"{self.key}probes", {"table": table})
                context.journal.tick()
                bar.update(len(finished))
        return table

    def _probe(self, bath: int, omega: float, work: Work) -> np.ndarray:
        problem, probe = work.problem, self.probe
        subsystem, initial, mode = _extend(work, self.whole, probe, bath, omega)
        operator = build_operator(self.whole, subsystem, work.solvers.operator, work.engine, work.context)
        generator = Generator.of_whole(self.whole, operator, subsystem)
        start, energy = subsystem.space.vector(initial), subsystem.space.reader(mode) / (probe.huang_rhys * omega)
        state, early, time = through_drive(work, generator, generator.start(start))
        with propagation(work, generator, state, f"{self.key}probe {bath} {omega!r}", time) as run:
            history = (np.vstack([early, run.record(problem.natural_times[len(early) :])]) - start) @ energy

            def gained(time: float) -> float:
                return (generator.root_block(run.state_at(time)) - start) @ energy

            intercept, slope, end = self._settled(gained, run.time, bath, omega) if problem.steady else (0, 0, 0)
        weight = problem.model.baths[bath].density.per_frequency(np.array([omega]))[0]
        return np.r_[weight * intercept, weight * slope, end, weight * history]

    def _settled(
        self, gained: Callable[[float], float], now: float, bath: int, omega: float
    ) -> tuple[float, float, float]:
        """The intercept, the slope and the end time: on until a line or a parabola gives one intercept three times.

        A strong drift heats the probe, which bends the line at order s; the parabola takes that out. Samples are whole
        periods apart, since the probe rings on undamped. Tangents would magnify the steps' errors in the fast modes.
        """
        physics, period = self.bare.work.physics, 2 * np.pi / omega
        relaxed = self.bare.elapsed + self.bare.models.relaxation.time_to(self.bare.work.solvers.goal)
        time = max(relaxed, 10 / physics.bandwidth, now)
        times, values = [], []
        intercepts: dict[int, list[float]] = {1: [], 2: []}
        for count in range(MAX_STRETCHES):
            times.append(period * math.ceil(time / period))
            values.append(gained(times[-1]))
            for degree in range(1, min(count, 2) + 1):
                last = slice(-degree - 1, None)
                intercept, slope, *_ = np.polynomial.polynomial.polyfit(times[last], values[last], degree)
                intercepts[degree].append(intercept)
                allowed = (
                    0.1 * self.bare.work.solvers.goal * max(abs(intercept), 0.1 * physics.spreads[bath] ** 2, 1e-3)
                )
                if len(intercepts[degree]) > 2 and np.ptp(intercepts[degree][-3:]) < allowed:
                    return intercept, slope, times[-1]
            time = STRETCH * times[-1]
        raise CalculationError(
            "the probe's energy did not settle to a line: lower huang_rhys, or ask for times with steady=False."
        )
