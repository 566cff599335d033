"""PETSc/SLEPc and SciPy behind one small interface: propagate, solve, eigen-solve. No physics lives here."""

from functools import cache

from ..errors import InputError
from ..parallel import Team
from .interface import Engine


@cache
def petsc_problem() -> str | None:
    """Why PETSc cannot be used, or None if it can. The first call starts it."""
    try:
        from . import petsc
    except (ImportError, RuntimeError) as error:
        return f"petsc4py and slepc4py do not import ({error})"
    return petsc.build_problem()


def get_engine(name: str, team: Team) -> Engine:
    """The engine called `name`; "auto" is PETSc where it loads and SciPy elsewhere."""
    if name != "scipy" and petsc_problem() is None:
        from .petsc import PetscEngine

        return PetscEngine(team)
    if team.size > 1:
        reason = "engine is 'scipy'" if name == "scipy" else petsc_problem()
        raise InputError(f"HEOM on {team.size} MPI ranks needs PETSc, but {reason}: use PETSc, or run without mpiexec.")
    if name == "petsc":
        raise InputError(f"engine is 'petsc', but {petsc_problem()}: install them, or use engine='scipy'.")
    from .scipy import ScipyEngine

    return ScipyEngine()
