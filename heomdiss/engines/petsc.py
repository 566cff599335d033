"""The PETSc/SLEPc engine. Importing this module starts PETSc, unless the user already has.

Destruction is collective, so every object is destroyed explicitly. PETSc's options database has the last word.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import petsc4py

petsc4py.init(["heomdiss", "-no_signal_handler"])  # its handler would turn SIGPIPE and SIGTERM into an abort

from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402

from ..errors import CalculationError, InputError  # noqa: E402
from ..parallel import Team  # noqa: E402
from .interface import (  # noqa: E402
    EIGEN_BASIS,
    EIGEN_COUNT,
    EIGEN_RESTARTS,
    EIGEN_TOLERANCE,
    MAX_ITERATIONS,
    Operator,
    StepControl,
)

_TABLEAUS = {"rk45": "5dp", "rkf45": "5f", "rk23": "3bs"}
TFQMR_FLOOR = 1e-10  # round-off keeps its true residual from falling much further
_NO_GHOSTS = np.empty(0)


def build_problem() -> str | None:
    if np.dtype(PETSc.ScalarType) != np.float64:
        return f"this PETSc was built for {np.dtype(PETSc.ScalarType)}, not for real double precision"
    return None


@contextmanager
def _owned(item: Any) -> Iterator[Any]:
    """Destroy on the way out; after an error only where that cannot wait for another rank."""
    try:
        yield item
    except BaseException:
        if item.comm.size == 1:
            item.destroy()
        raise
    item.destroy()


def _configure(solver: Any, **defaults: object) -> None:
    """Apply settings that only the options database can make, unless the user has made them."""
    database = PETSc.Options()
    ours = [name for name in defaults if not database.hasName(name)]
    for name in ours:
        database[name] = defaults[name]
    solver.setFromOptions()
    for name in ours:
        del database[name]


class PetscEngine:
    name = "petsc"
    max_index = int(np.iinfo(PETSc.IntType).max)

    def __init__(self, team: Team) -> None:
        if PETSc.COMM_WORLD.size < team.size:
            raise InputError(
                f"mpi4py sees {team.size} ranks but PETSc sees {PETSc.COMM_WORLD.size}: they use different MPI "
                "libraries. Build mpi4py and PETSc with the same one."
            )

    @contextmanager
    def system(self, operator: Operator) -> Iterator["PetscSystem"]:
        try:
            with ExitStack() as stack:
                yield PetscSystem(operator, stack)
        except PETSc.Error as error:  # it wraps whatever Python raises in a callback, Ctrl-C included
            cause: BaseException = error
            while isinstance(cause, PETSc.Error) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise (CalculationError(f"PETSc failed: {cause}") if isinstance(cause, PETSc.Error) else cause) from None

    def eigh(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = len(matrix)
        with ExitStack() as stack:
            dense = PETSc.Mat().createDense(size, array=np.array(matrix, order="F"), comm=PETSc.COMM_SELF)
            stack.enter_context(_owned(dense)).assemble()
            solver = stack.enter_context(_owned(SLEPc.EPS().create(PETSc.COMM_SELF)))
            solver.setOperators(dense)
            solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
            solver.setType(SLEPc.EPS.Type.LAPACK)
            solver.solve()
            if solver.getConverged() < size:
                raise CalculationError(f"SLEPc found {solver.getConverged()} of {size} eigenvalues.")
            vector = stack.enter_context(_owned(dense.createVecRight()))
            pairs = [(solver.getEigenpair(index, vector).real, vector.array_r.copy()) for index in range(size)]
        return np.array([value for value, _ in pairs]), np.column_stack([column for _, column in pairs])


def _communicator(operator: Operator) -> Any:
    return operator.team.comm or PETSc.COMM_SELF


def make_matrix(operator: Operator, transposed: Operator | None = None) -> Any:
    """An AIJ or a shell matrix, as the operator prefers. The caller destroys it."""
    sizes = ((len(operator.rows), operator.size),) * 2
    if operator.assembled:
        rows = operator.assemble()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        matrix = PETSc.Mat().createAIJ(sizes, csr=csr, comm=_communicator(operator))
    else:
        matrix = PETSc.Mat().createPython(sizes, _Shell(operator, transposed), comm=_communicator(operator))
        matrix.setUp()
    matrix.assemble()
    return matrix


class _Shell:
    """Fetches the blocks that other ranks own, then lets the operator work on plain arrays."""

    def __init__(self, operator: Operator, transposed: Operator | None) -> None:
        self._operator, self._transposed = operator, transposed
        self._scatter = self._ghosts = None
        if operator.team.size > 1:
            blocks = PETSc.IS().createBlock(operator.block, operator.ghosts.astype(PETSc.IntType), PETSc.COMM_SELF)
            layout = PETSc.Vec().createMPI((len(operator.rows), operator.size), comm=operator.team.comm)
            self._ghosts = PETSc.Vec().createSeq(len(operator.ghosts) * operator.block, comm=PETSc.COMM_SELF)
            with _owned(blocks), _owned(layout):
                self._scatter = PETSc.Scatter().create(layout, blocks, self._ghosts, None)

    def _apply(self, operator: Operator, source: Any, target: Any) -> None:
        ghosts = _NO_GHOSTS
        if self._scatter is not None and self._ghosts is not None:
            self._scatter.scatter(source, self._ghosts)
            ghosts = self._ghosts.array_r
        operator.apply(source.array_r, ghosts, target.array_w)

    def mult(self, _: Any, source: Any, target: Any) -> None:
        self._apply(self._operator, source, target)

    def multTranspose(self, _: Any, source: Any, target: Any) -> None:
        if self._transposed is None:
            raise NotImplementedError("this shell matrix was made without its transpose")
        self._apply(self._transposed, source, target)

    def destroy(self, _: Any) -> None:
        for item in (self._scatter, self._ghosts):
            if item is not None:
                item.destroy()


class PetscSystem:
    def __init__(self, operator: Operator, stack: ExitStack) -> None:
        self._stack, self._comm = stack, _communicator(operator)
        self._sizes = len(operator.rows), operator.size
        self._matrix, self._team = self._keep(make_matrix(operator)), operator.team
        self._solvers: dict[str, Any] = {}
        self._iterative = ["tfqmr", "bcgsl", "gmres"]  # ever slower and sturdier; plain BiCGStab fails on these spectra

    def _keep(self, item: Any) -> Any:
        return self._stack.enter_context(_owned(item))

    @cached_property
    def _carriers(self) -> list[Any]:
        return [self._keep(self._matrix.createVecRight()) for _ in range(2)]  # untouched, so they take no memory

    @contextmanager
    def wrapped(self, *arrays: np.ndarray) -> Iterator[list[Any]]:
        """One or two arrays as PETSc vectors, without a copy."""
        carriers = self._carriers[: len(arrays)]
        for carrier, array in zip(carriers, arrays, strict=True):
            carrier.placeArray(array)
        try:
            yield carriers
        finally:
            for carrier in carriers:
                carrier.resetArray()

    def apply(self, vector: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty_like(vector) if out is None else out
        with self.wrapped(vector, out) as vectors:
            self._matrix.mult(*vectors)
        return out

    def _solver(self, kind: str) -> Any:
        if kind not in self._solvers:
            solver = self._solvers[kind] = self._keep(PETSc.KSP().create(self._comm))
            solver.setOperators(self._matrix)
            solver.setType(kind)
            solver.getPC().setType("lu" if kind == "preonly" else "none")
            solver.setTolerances(max_it=MAX_ITERATIONS // (20 if kind == "tfqmr" else 1) or 1)
            _configure(solver, pc_factor_mat_ordering_type="qmd")
        return self._solvers[kind]

    def solve(self, right: np.ndarray, tolerance: float | None) -> np.ndarray:
        out, reason = np.zeros_like(right), 0
        for kind in ["preonly"] if tolerance is None else self._iterative[:]:
            if kind == "tfqmr" and (tolerance or 0) < TFQMR_FLOOR:
                continue
            solver = self._solver(kind)
            solver.setTolerances(rtol=tolerance)
            with self.wrapped(right, out) as vectors:
                solver.solve(*vectors)
            reason = solver.getConvergedReason()
            if reason > 0 and (kind != "tfqmr" or self._residual(right, out) <= 10 * (tolerance or 0)):
                return out
            if kind in self._iterative[:-1]:
                self._iterative.remove(kind)  # what broke down on this matrix once is not tried again
        raise CalculationError(f"a linear solve did not converge (PETSc KSP reason {reason}).")

    def _residual(self, right: np.ndarray, solution: np.ndarray) -> float:
        """TFQMR only estimates it."""
        misfit = self.apply(solution)
        misfit -= right
        return self._team.norm(misfit) / (self._team.norm(right) or 1)

    @contextmanager
    def stepper(self, start: np.ndarray, time: float, control: StepControl) -> Iterator["_Stepper"]:
        with ExitStack() as stack:
            state, sample = (stack.enter_context(_owned(self._matrix.createVecRight())) for _ in range(2))
            state.array_w[:] = start
            solver = stack.enter_context(_owned(PETSc.TS().create(self._comm)))
            solver.setProblemType(PETSc.TS.ProblemType.LINEAR)
            solver.setType(PETSc.TS.Type.RK)
            solver.setRKType(_TABLEAUS[control.integrator])
            solver.setRHSFunction(lambda _, __, source, target: self._matrix.mult(source, target))
            solver.setTime(time)
            solver.setTimeStep(min(control.first_step, control.max_step))
            solver.setTolerances(control.tolerance, control.tolerance)
            solver.setStepLimits(0.0, min(control.max_step, 1e300))
            solver.setMaxStepRejections(100)
            solver.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
            solver.setErrorIfStepFails(False)
            _configure(solver, ts_adapt_wnormtype="infinity")
            solver.setSolution(state)
            yield _Stepper(solver, state, sample)

    @contextmanager
    def panel(self, width: int) -> Iterator["_Panel"]:
        with _owned(SLEPc.BV().create(self._comm)) as vectors:
            vectors.setSizes(self._sizes, width)
            vectors.setType(SLEPc.BV.Type.MAT)
            vectors.setFromOptions()
            yield _Panel(self, vectors)

    def rightmost(self, scale: float) -> complex | None:
        with _owned(SLEPc.EPS().create(self._comm)) as solver:
            solver.setOperators(self._matrix)
            solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
            solver.setDimensions(min(EIGEN_COUNT, self._sizes[1]), min(EIGEN_BASIS, self._sizes[1]))
            solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
            solver.setTolerances(EIGEN_TOLERANCE * scale, EIGEN_RESTARTS)
            solver.setFromOptions()
            solver.solve()
            return complex(solver.getEigenvalue(0)) if solver.getConverged() else None


class _Stepper:
    def __init__(self, solver: Any, state: Any, sample: Any) -> None:
        self._solver, self._state, self._sample = solver, state, sample
        self.interpolates = solver.getType() == PETSc.TS.Type.RK and solver.getRKType() == "5dp"

    @property
    def time(self) -> float:
        return self._solver.getTime()

    @property
    def step_size(self) -> float:
        return self._solver.getTimeStep()

    def step(self, limit: float) -> None:
        solver = self._solver
        solver.setMaxTime(1e300)  # the step is clipped here, so that PETSc's proposal for the next one is not
        solver.setTimeStep(min(self.step_size, limit - self.time))
        solver.step()
        solver.monitor(solver.getStepNumber(), self.time, self._state)
        if solver.getConvergedReason() < 0:
            raise CalculationError(f"the propagation failed (PETSc TS reason {solver.getConvergedReason()}).")
        if abs(limit - self.time) <= 4 * np.spacing(limit):
            solver.setTime(limit)

    def state(self, time: float, rows: slice = slice(None)) -> np.ndarray:
        if time == self.time:
            return self._state.array_r[rows]
        self._solver.interpolate(time, self._sample)
        return self._sample.array_r[rows]


class _Panel:
    def __init__(self, system: PetscSystem, vectors: Any) -> None:
        self._system, self._vectors = system, vectors

    def store(self, index: int, vector: np.ndarray) -> None:
        with self._system.wrapped(vector) as (carrier,):
            self._vectors.insertVec(index, carrier)

    def dots(self, vector: np.ndarray, count: int) -> np.ndarray:
        self._vectors.setActiveColumns(0, count)
        with self._system.wrapped(vector) as (carrier,):
            return np.array(self._vectors.dotVec(carrier))

    def accumulate(self, vector: np.ndarray, coefficients: np.ndarray) -> None:
        self._vectors.setActiveColumns(0, len(coefficients))
        with self._system.wrapped(vector) as (carrier,):
            self._vectors.multVec(1.0, 1.0, carrier, coefficients)
