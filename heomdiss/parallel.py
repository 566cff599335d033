"""The communicator: who takes part in a calculation, how tasks are shared, and how a failure ends the job."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from .errors import CalculationError, InputError

T = TypeVar("T")
FAILURE_PATIENCE = 10.0  # seconds that a failed rank waits for the others to fail too, before it aborts the job
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "MV2_", "HYDRA_", "HYDI_", "MPI_LOCAL", "SLURM_STEP", "SLURM_PROCID")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")


def _from_environment(names: Sequence[str], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), default)


def launched_rank() -> int:
    """This process's rank according to the launcher; known even when MPI does not load."""
    return _from_environment(_RANK_VARIABLES, 0)


def _is_launched() -> bool:
    """A rank without a size, as in an interactive Slurm shell, is no job."""
    return _from_environment(_SIZE_VARIABLES, 1) > 1


def ranks_on_this_machine() -> int:
    """According to the launcher, whatever communicator is in use."""
    return max(_from_environment(("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE"), 1), 1)


class Team:
    """The ranks that work together: an mpi4py communicator, or one process with no MPI at all."""

    def __init__(self, comm: Any = None) -> None:
        self.comm: Any = comm if comm is not None and comm.size > 1 else None
        self.rank: int = self.comm.rank if self.comm else 0
        self.size: int = self.comm.size if self.comm else 1

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return self.comm.allgather(value) if self.comm else [value]

    def broadcast(self, value: T) -> T:
        return self.comm.bcast(value) if self.comm else value

    def sum(self, values: Any) -> np.ndarray:
        local = np.array(values, float, order="C")
        if self.comm is None:
            return local
        total = np.empty_like(local)
        self.comm.Allreduce(local, total)
        return total

    def exchange(self, parts: list[T]) -> list[T]:
        """Sends parts[k] to rank k, and returns what each rank sent to this one."""
        return self.comm.alltoall(parts) if self.comm else parts

    def norm(self, local: np.ndarray) -> float:
        return float(np.sqrt(self.sum(local @ local)))

    def share(self, count: int) -> range:
        """This rank's contiguous part of `range(count)`."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def on_root(self, action: Callable[[], T]) -> T:
        """Run `action` on the first rank; every rank gets its value or its exception."""
        outcome: Any = self.broadcast(_attempt(action) if self.rank == 0 else None)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def require_equal(self, value: str, what: str) -> None:
        values = self.gather(value)
        if len(set(values)) > 1:
            other = next(rank for rank, item in enumerate(values) if item != values[0])
            raise InputError(
                f"ranks 0 and {other} were given a different {what}: give every rank the same input, "
                "or pass comm=MPI.COMM_SELF to run them independently."
            )

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Raise on every rank what one raises; abort the job if the others are stuck waiting for it."""
        if self.comm is None:
            yield
            return
        channel = self.comm.Dup()
        failure: BaseException | None = None
        try:
            yield
        except BaseException as error:
            failure = error
        _meet(channel, failure)
        messages = channel.allgather(None if failure is None else f"{type(failure).__name__}: {failure}")
        channel.Free()
        if failure is not None:
            raise failure
        for rank, message in enumerate(messages):
            if message is not None:
                raise CalculationError(f"rank {rank} failed with {message}")

    def run_tasks(self, costs: Sequence[float], task: Callable[[int, "Team"], T]) -> Iterator[dict[int, T]]:
        """Run `task(index, team)` once for each cost, and yield the results to every rank, round by round."""
        for bins in plan_rounds(costs, self.size):
            colour = assign_ranks([sum(costs[i] for i in indices) for indices in bins], self.size)[self.rank]
            group = self.comm.Split(colour, self.rank) if self.comm else None
            team = Team(group)
            outcome = _attempt(_run_bin, bins[colour], task, team)
            if group is not None:
                group.Free()
            outcomes: list[Any] = self.gather(outcome if team.rank == 0 else {})
            for item in outcomes:
                if isinstance(item, Exception):
                    raise item
            yield {index: value for item in outcomes for index, value in item.items()}


def _run_bin(indices: list[int], task: Callable[[int, Team], T], team: Team) -> dict[int, T]:
    with team.failing_together():
        return {index: task(index, team) for index in indices}


def _attempt(action: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return action(*arguments)
    except Exception as error:
        return error


def _meet(channel: Any, failure: BaseException | None) -> None:
    request = channel.Ibarrier()
    deadline = time.monotonic() + FAILURE_PATIENCE
    while not request.Test():
        if failure is not None and time.monotonic() > deadline:
            # No exception can reach ranks that wait inside MPI, so this is the one place where the library writes.
            os.write(2, f"heomdiss: rank {channel.rank} failed with {type(failure).__name__}: {failure}\n".encode())
            time.sleep(0.2)  # let the launcher forward the message
            channel.Abort(1)
        time.sleep(1e-4)


def plan_rounds(costs: Sequence[float], ranks: int) -> list[list[list[int]]]:
    """Split tasks into rounds of at most `ranks` bins, each filled up to the cost of the round's dearest task."""
    waiting = sorted(range(len(costs)), key=lambda index: -costs[index])
    rounds = []
    while waiting:
        bins, waiting = [[index] for index in waiting[:ranks]], waiting[ranks:]
        for indices in bins[1:]:
            room = costs[bins[0][0]] - costs[indices[0]]
            for index in list(waiting):
                if costs[index] <= room:
                    room -= costs[index]
                    indices.append(index)
                    waiting.remove(index)
        rounds.append(bins)
    return rounds


def assign_ranks(costs: Sequence[float], ranks: int) -> list[int]:
    """The bin of each rank: one rank a bin, and each spare rank to the bin with most work per rank."""
    colours = list(range(len(costs)))
    while len(colours) < ranks:
        colours.append(max(range(len(costs)), key=lambda colour: costs[colour] / colours.count(colour)))
    return sorted(colours)


def team_for(comm: Any = None) -> Team:
    """The team of a communicator; by default, all ranks that `mpiexec` started."""
    if isinstance(comm, Team):
        return comm
    if comm is None:
        return _world() if _is_launched() else Team()
    if hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    if not hasattr(comm, "Allreduce"):
        raise InputError(f"comm is {comm!r}: give an mpi4py or petsc4py communicator.")
    return Team(comm)


@cache
def _world() -> Team:
    launched = _from_environment(_SIZE_VARIABLES, 0)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"this program was started under MPI, but mpi4py does not load ({error}): "
            "install mpi4py, petsc4py and slepc4py, or run it without mpiexec."
        ) from None
    if launched > 1 and MPI.COMM_WORLD.size == 1:
        raise InputError(
            f"the launcher started {launched} ranks, but each believes that it is alone: mpiexec and mpi4py belong to "
            "different MPI libraries. Use the mpiexec of the library that mpi4py and PETSc were built with."
        )
    return Team(MPI.COMM_WORLD)


def abort_job_on_uncaught_exception() -> None:
    """Under a launcher only. Otherwise a script that fails on one rank leaves the others waiting for ever."""
    previous = sys.excepthook

    def hook(*details: Any) -> None:
        previous(*details)
        sys.stderr.flush()
        world = sys.modules["mpi4py.MPI"].COMM_WORLD.size if "mpi4py.MPI" in sys.modules else None
        if hasattr(sys, "ps1") or sys.flags.interactive or world == 1:
            return  # nobody waits for this process, and a typo must not end the interpreter
        if world:
            time.sleep(0.2)  # let the launcher forward the message
            sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(1)
        os.kill(os.getpid(), signal.SIGKILL)  # before MPI starts, a launcher takes a plain exit for a finished rank

    if _is_launched():
        sys.excepthook = hook
