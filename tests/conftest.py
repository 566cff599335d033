import os

os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import HealthCheck, settings

from heomdiss.engines import petsc_problem

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=12, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def petsc():
    """Skips without PETSc, except where it is required."""
    if petsc_problem() is not None:
        (pytest.fail if os.environ.get("CI") or os.environ.get("REQUIRE_PETSC") else pytest.skip)(petsc_problem())


@pytest.fixture(params=["petsc", "scipy"])
def engine(request):
    if request.param == "petsc":
        request.getfixturevalue("petsc")
    return request.param


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import sys

    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
