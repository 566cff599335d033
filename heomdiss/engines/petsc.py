"""The PETSc/SLEPc engine. Importing this module starts PETSc, unless the user already has.

Destruction is collective, so every object is destroyed explicitly. PETSc's options database has the last word.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import petsc4py

from .interface import START_ARGUMENTS

petsc4py.init(START_ARGUMENTS)

from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402

from ..errors import CalculationError, InputError  # noqa: E402
from ..parallel import Team  # noqa: E402
from .blocks import Algebra  # noqa: E402
from .exponential import Exponential  # noqa: E402
from .interface import (  # noqa: E402
    EIGEN_BASIS,
    EIGEN_COUNT,
    EIGEN_RESTARTS,
    EIGEN_TOLERANCE,
    Operator,
    Slope,
    StepControl,
)

_TABLEAUS = {"rk45": "5dp", "rkf45": "5f", "rk23": "3bs"}
DIRECT_PREFIX = "heomdiss_lu_"  # so that options meant for other solvers leave the factorisation alone
_EXPLICIT = ("python", "rk", "ssp", "euler")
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

    def __init__(self, ranks: int) -> None:
        if PETSc.COMM_WORLD.size < ranks:
            raise InputError(
                f"mpi4py sees {ranks} ranks but PETSc sees {PETSc.COMM_WORLD.size}: they use different MPI "
                "libraries. Build mpi4py and PETSc with the same one."
            )

    @contextmanager
    def system(self, operator: Operator) -> Iterator["PetscSystem"]:
        with _plain_errors(), ExitStack() as stack:
            yield PetscSystem(operator, stack)

    @contextmanager
    def flow(self, slope: Slope, start: np.ndarray, control: StepControl, team: Team) -> Iterator["_Stepper"]:
        def evaluate(_: Any, time: float, source: Any, target: Any) -> None:
            target.array_w[:] = slope(time, source.array_r)

        state = PETSc.Vec().createWithArray(start.copy(), (len(start), None), comm=team.comm or PETSc.COMM_SELF)
        with _plain_errors(), _time_steps(state, evaluate, 0.0, control, None) as stepper:
            yield stepper

    @contextmanager
    def factors(self, matrix: Any) -> Iterator["_Factors"]:
        with _plain_errors(), ExitStack() as stack:
            yield _Factors(matrix, stack)

    def eigh(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = _eigenpairs(matrix, SLEPc.EPS.ProblemType.HEP)
        return values.real, vectors.real

    def eig(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _eigenpairs(matrix, SLEPc.EPS.ProblemType.NHEP)


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:  # it wraps whatever Python raises in a callback, Ctrl-C included
        cause: BaseException = error
        while isinstance(cause, PETSc.Error) and cause.__cause__ is not None:
            cause = cause.__cause__
        raise (CalculationError(f"PETSc failed: {cause}") if isinstance(cause, PETSc.Error) else cause) from None


def _eigenpairs(matrix: np.ndarray, kind: Any) -> tuple[np.ndarray, np.ndarray]:
    size = len(matrix)
    values, vectors = np.empty(size, complex), np.empty((size, size), complex)
    with _plain_errors(), ExitStack() as stack:
        dense = PETSc.Mat().createDense(size, array=np.array(matrix, order="F"), comm=PETSc.COMM_SELF)
        stack.enter_context(_owned(dense)).assemble()
        solver = stack.enter_context(_owned(SLEPc.EPS().create(PETSc.COMM_SELF)))
        solver.setOperators(dense)
        solver.setProblemType(kind)
        solver.setType(SLEPc.EPS.Type.LAPACK)
        solver.solve()
        if solver.getConverged() < size:
            raise CalculationError(f"SLEPc found {solver.getConverged()} of {size} eigenvalues.")
        real, imaginary = (stack.enter_context(_owned(dense.createVecRight())) for _ in range(2))
        for index in range(size):
            values[index] = solver.getEigenpair(index, real, imaginary)
            vectors[index] = real.array_r + 1j * imaginary.array_r
    return values, vectors.T


def _from_rows(rows: Any, sizes: Any, comm: Any) -> Any:
    if rows.nnz > PetscEngine.max_index:
        raise CalculationError(
            f"a rank's matrix has {rows.nnz:,} entries, too many for PETSc's indices: use more ranks."
        )
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)


class _Factors:
    def __init__(self, matrix: Any, stack: ExitStack) -> None:
        held = stack.enter_context(_owned(_from_rows(matrix, matrix.shape, PETSc.COMM_SELF)))
        self._right, self._out = (stack.enter_context(_owned(held.createVecRight())) for _ in range(2))
        self._solver = solver = stack.enter_context(_owned(PETSc.KSP().create(PETSc.COMM_SELF)))
        solver.setOptionsPrefix(DIRECT_PREFIX)
        solver.setOperators(held)
        solver.setType("preonly")
        solver.getPC().setType("lu")
        _configure(solver, **{f"{DIRECT_PREFIX}pc_factor_mat_ordering_type": "qmd"})

    def solve(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        self._right.array_w[:] = right
        (self._solver.solveTranspose if transposed else self._solver.solve)(self._right, self._out)
        if (reason := self._solver.getConvergedReason()) <= 0:
            raise CalculationError(f"the LU factorisation failed (PETSc KSP reason {reason}).")
        return self._out.array_r.copy()


def _communicator(operator: Operator) -> Any:
    return operator.team.comm or PETSc.COMM_SELF


def make_matrix(operator: Operator, transposed: Operator | None = None) -> Any:
    """An AIJ or a shell matrix, as the operator prefers. The caller destroys it."""
    sizes = ((len(operator.rows), operator.size),) * 2
    if operator.assembled:
        matrix = _from_rows(operator.assemble(), sizes, _communicator(operator))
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
        self._matrix, self._algebra = self._keep(make_matrix(operator)), Algebra(operator.team, operator.threads)

    def _keep(self, item: Any) -> Any:
        return self._stack.enter_context(_owned(item))

    @cached_property
    def _carriers(self) -> list[Any]:
        return [self._keep(self._matrix.createVecRight()) for _ in range(2)]  # untouched, so they take no memory

    @contextmanager
    def _wrapped(self, *arrays: np.ndarray) -> Iterator[list[Any]]:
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
        with self._wrapped(vector, out) as vectors:
            self._matrix.mult(*vectors)
        return out

    @contextmanager
    def stepper(self, start: np.ndarray, time: float, control: StepControl) -> Iterator["_Stepper"]:
        state, exponential = self._matrix.createVecRight(), None
        state.array_w[:] = start
        if control.integrator == "exponential":
            exponential = Exponential(self.apply, self._algebra, len(start), control.tolerance)
        with _time_steps(state, lambda _, __, *vectors: self._matrix.mult(*vectors), time, control, exponential) as ts:
            yield ts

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


@contextmanager
def _time_steps(
    state: Any, evaluate: Any, time: float, control: StepControl, exponential: Exponential | None
) -> Iterator["_Stepper"]:
    """Takes over the vector `state`."""
    with _owned(state), _owned(state.duplicate()) as sample, _owned(PETSc.TS().create(state.comm)) as solver:
        if exponential is not None:
            solver.setType(PETSc.TS.Type.PYTHON)
            solver.setPythonContext(KrylovExponential(exponential))
        else:
            solver.setType(PETSc.TS.Type.RK)
            solver.setRKType(_TABLEAUS[control.integrator])
        solver.setRHSFunction(evaluate)
        _control_steps(solver, time, control)
        if solver.getType() not in _EXPLICIT:  # the user's choice; there is no assembled Jacobian to give it
            solver.getSNES().setUseMF(True)
        solver.setSolution(state)
        in_use = exponential if solver.getType() == PETSc.TS.Type.PYTHON else None
        yield _Stepper(solver, state, sample, in_use, control.max_step)


def _control_steps(solver: Any, time: float, control: StepControl) -> None:
    solver.setTime(time)
    solver.setTimeStep(min(control.first_step, control.max_step))
    solver.setTolerances(control.tolerance, control.tolerance)
    solver.setStepLimits(0.0, min(control.max_step, 1e300))
    solver.setMaxStepRejections(100)
    solver.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    solver.setErrorIfStepFails(False)
    _configure(solver, ts_adapt_wnormtype="infinity")


class KrylovExponential:
    """The Krylov exponential as a TS type (TSPYTHON). It chooses each step's length itself, up to TS's final time."""

    def __init__(self, exponential: Exponential) -> None:
        self._exponential = exponential

    def step(self, solver: Any) -> None:
        state, limit = solver.getSolution().array, solver.getMaxTime()
        time, guess = self._exponential.advance(state, solver.getTime(), solver.getTimeStep(), limit)
        solver.setTime(time)
        solver.setTimeStep(guess)

    def interpolate(self, _: Any, time: float, out: Any) -> None:
        out.array_w[:] = self._exponential.state(time)

    def destroy(self, _: Any) -> None:
        del self._exponential


class _Stepper:
    def __init__(self, solver: Any, state: Any, sample: Any, exponential: Exponential | None, max_step: float) -> None:
        self._solver, self._state, self._sample, self._max_step = solver, state, sample, max_step
        self.exponential = exponential
        is_dormand_prince = solver.getType() == PETSc.TS.Type.RK and solver.getRKType() == "5dp"
        self.interpolates = is_dormand_prince or exponential is not None

    def restart(self, start: np.ndarray, time: float) -> None:
        self._state.array_w[:] = start
        self._solver.setTime(time)
        self._solver.restartStep()

    @property
    def time(self) -> float:
        return self._solver.getTime()

    @property
    def step_size(self) -> float:
        return self._solver.getTimeStep()

    def step(self, limit: float) -> None:
        solver, planned = self._solver, self.step_size
        if self.exponential is None:
            solver.setMaxTime(1e300)  # the step is clipped here, so that PETSc's proposal for the next one is not
            solver.setTimeStep(min(self.step_size, limit - self.time))
        else:
            solver.setMaxTime(min(limit, self.time + self._max_step))
        solver.step()
        solver.monitor(solver.getStepNumber(), self.time, self._state)
        if solver.getConvergedReason() < 0:
            raise CalculationError(f"the propagation failed (PETSc TS reason {solver.getConvergedReason()}).")
        if abs(limit - self.time) <= 4 * np.spacing(limit):
            solver.setTime(limit)
            if self.exponential is None:  # a step that was cut short says nothing against a longer one
                solver.setTimeStep(max(planned, self.step_size))

    def state(self, time: float, rows: slice = slice(None)) -> np.ndarray:
        if time == self.time:
            return self._state.array_r[rows]
        if self.exponential is not None and rows != slice(None):
            return self.exponential.state(time, rows)
        self._solver.interpolate(time, self._sample)
        return self._sample.array_r[rows]
