"""PETSc/SLEPc and SciPy behind one small interface: propagate, solve, eigen-solve. No physics lives here."""

import sys
from contextlib import suppress
from functools import cache

from ..errors import InputError
from ..parallel import Team
from .interface import START_ARGUMENTS, Engine

_started_alone: list[bool] = []


def petsc_problem(team: Team | None = None) -> str | None:
    """Why PETSc cannot be used, or None if it can. The first call starts it."""
    team, world = team or Team(), sys.modules["mpi4py.MPI"].COMM_WORLD.size if "mpi4py.MPI" in sys.modules else 1
    # Its start is collective. Unless all ranks are here and none has started it, each starts it alone.
    is_fresh = not any(team.gather("petsc4py.PETSc" in sys.modules))
    if "petsc4py.PETSc" not in sys.modules and world > 1 and not (is_fresh and team.size == world):
        with suppress(ImportError, RuntimeError):
            import petsc4py

            petsc4py.init(START_ARGUMENTS, comm=sys.modules["mpi4py.MPI"].COMM_SELF)
            _started_alone.append(True)
    return _import_problem()


@cache
def _import_problem() -> str | None:
    try:
        from . import petsc
    except (ImportError, RuntimeError) as error:
        return f"petsc4py and slepc4py do not import ({error})"
    return petsc.build_problem()


def get_engine(name: str, team: Team) -> Engine:
    """The engine called `name`; "auto" is PETSc where it loads and SciPy elsewhere."""
    if name != "scipy" and petsc_problem(team) is None:
        from .petsc import PetscEngine

        return PetscEngine(1 if _started_alone else team.size)
    if team.size > 1:
        reason = "engine is 'scipy'" if name == "scipy" else _import_problem()
        raise InputError(f"HEOM on {team.size} MPI ranks needs PETSc, but {reason}: use PETSc, or run without mpiexec.")
    if name == "petsc":
        raise InputError(f"engine is 'petsc', but {_import_problem()}: install them, or use engine='scipy'.")
    from .scipy import ScipyEngine

    return ScipyEngine()
