"""Real mpiexec runs."""

import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import difference
from mpi_cases import cases_for
from programs import DIMER, HEOMDISS, run, script

import heomdiss as hd
from heomdiss.parallel import assign_ranks, plan_rounds

SETUP = "from mpi4py import MPI; import heomdiss as hd, numpy as np; from models import *; rank = MPI.COMM_WORLD.rank\n"


def result_of(folder, name):
    return hd.load(folder / f"{name}_0.h5")


def test_every_method_gives_every_rank_what_one_rank_gets(tmp_path, petsc):
    for ranks in (1, 2, 3):
        (folder := tmp_path / str(ranks)).mkdir()
        done = run([sys.executable, Path(__file__).with_name("mpi_cases.py"), folder], ranks)
        assert done.returncode == 0, done.stderr
        for rank in range(ranks):
            assert "growing mode" in (folder / f"unstable_{rank}.txt").read_text()
            spectra = [
                hd.load_spectrum(path) for path in (folder / f"spectrum_{rank}.h5", tmp_path / "1/spectrum_0.h5")
            ]
            assert difference(*(spectrum.intensity for spectrum in spectra)) < 1e-5
            for name, (_, method, _) in cases_for(ranks).items():
                result, alone = hd.load(folder / f"{name}_{rank}.h5"), hd.load(tmp_path / f"1/{name}_0.h5")
                assert result.stats["ranks"] == ranks
                allowed = 1e-6 if isinstance(method, hd.HEOM) else 1e-11
                for output in (
                    "populations",
                    "steady_populations",
                    "dissipation",
                    "steady_dissipation",
                    "rates",
                    "jump_history",
                ):
                    if getattr(alone, output) is not None:
                        assert difference(getattr(result, output), getattr(alone, output)) < allowed, (name, output)
        assert (
            result_of(folder, "selected").stats["unknowns"] == result_of(tmp_path / "1", "selected").stats["unknowns"]
        )
        assert (0 < hd.load(folder / "tensor_0.h5").stats["off_rank_share"] < 0.3) == (ranks > 1)


def test_communicators_and_the_rows_of_each_rank(petsc):
    code = """
half = MPI.COMM_WORLD.Split(rank // 2)
model, method = dimer(gap=1.0 + rank // 2), hd.HEOM(depth=4, terms=1, operator="tensor")
shared, alone = (hd.solve(model, method, initial=0, times=[3], comm=comm) for comm in (half, MPI.COMM_SELF))
assert (shared.stats["ranks"], alone.stats["ranks"]) == (half.size, 1)
assert difference(shared.populations, alone.populations) < 1e-6
assert hd.solve(dimer(), hd.MQME(), initial=0).stats["threads"] <= max(1, __import__("os").cpu_count() // 3)

part, whole = hd.Liouvillian(trimer(), method), hd.Liouvillian(trimer(), method, comm=MPI.COMM_SELF)
rows, vector = slice(part.rows.start, part.rows.stop), np.random.default_rng(0).normal(size=whole.shape[0])
assert len(part.rows) == whole.shape[0] // 3 and abs(part.to_scipy() - whole.to_scipy()[rows]).max() < 1e-14
shell = part.to_petsc(shell=True)
source, target = shell.createVecs()
source.array[:] = vector[rows]
shell.multTranspose(source, target)
assert difference(target.array, (whole.to_scipy().T @ vector)[rows]) < 1e-13
for item in (source, target, shell):  # collective, so not left to each rank's exit
    item.destroy()
"""
    done = run(script(SETUP + code), 3)
    assert done.returncode == 0, done.stderr


def test_the_command_line_speaks_once_and_shares_a_sweep(tmp_path, petsc):
    (tmp_path / "model.toml").write_text(DIMER + "[method.mqme]\n[method.heom]\n[sweep]\ntemperature = [1, 2]")
    done = run([*HEOMDISS, "run", "model.toml"], 3, tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("are in model_results") == 1 and done.stdout.count("done") == 4
    for condition in hd.read_conditions(tmp_path / "model.toml"):
        alone = hd.solve(condition.model, hd.HEOM(), **condition.arguments)
        shared = hd.load(tmp_path / "model_results" / condition.name / "heom.h5")
        assert difference(shared.steady_dissipation, alone.steady_dissipation) < 1e-6


def test_bad_input_is_reported_once(tmp_path, petsc):
    (tmp_path / "model.toml").write_text(DIMER.replace("cutoff", "cutof"))
    done = run([*HEOMDISS, "run", "model.toml"], 2, tmp_path)
    assert done.returncode == 2 and done.stderr.count("did you mean 'cutoff'") == 1


BREAK_THE_PRODUCT = """
import itertools, heomdiss.parallel, heomdiss.heom.generator.tensor as tensor
heomdiss.parallel.FAILURE_PATIENCE, calls, apply = 1, itertools.count(), tensor.TensorOperator.apply
def failing(*arguments):
    if rank == 1 and next(calls) == 20:
        raise MemoryError("the second rank is full")
    apply(*arguments)
tensor.TensorOperator.apply = failing
"""


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (BREAK_THE_PRODUCT + "hd.solve(trimer(), hd.HEOM(operator='tensor'), initial=0)", "the second rank is full"),
        (
            BREAK_THE_PRODUCT + "hd.solve(trimer(), hd.HEOM(operator='tensor'), initial=0, times=[9], steady=False)",
            "is full",
        ),
        ("hd.solve(dimer(temperature=1 - 2 * rank), hd.HEOM(), initial=0)", "temperature is -1"),
        ("from mpi4py import MPI; hd.solve(dimer(temperature=rank - 1), hd.MQME(), initial=0)", "temperature is -1"),
        ("hd.parallel.FAILURE_PATIENCE = 1; hd.solve(dimer(), hd.HEOM(), initial=5 * rank)", "initial is 5"),
        ("hd.solve(dimer(gap=2 + rank * 1e-9), hd.MQME(), initial=0)", "ranks 0 and 1 were given a different model"),
        ("hd.solve(dimer(), hd.HEOM(engine='scipy'), initial=0)", "needs PETSc"),
    ],
    ids=[
        "in a solve",
        "in a step",
        "before MPI starts",
        "in the script",
        "in the input",
        "different models",
        "the SciPy engine",
    ],
)
def test_a_failure_ends_the_job_with_its_message(code, message, petsc):
    setup = "import heomdiss as hd; from models import *; rank = hd.parallel.launched_rank()\n"
    done = run(script(setup + code), 2)
    assert done.returncode != 0 and message in done.stderr


@pytest.mark.parametrize(("missing", "message"), [("petsc4py", "needs PETSc"), ("mpi4py", "mpi4py does not load")])
def test_a_missing_library_is_explained_once(missing, message, tmp_path, petsc):
    (tmp_path / f"{missing}.py").write_text("raise ImportError('not installed')")
    (tmp_path / "model.toml").write_text(DIMER)
    done = run([*HEOMDISS, "run", "model.toml"], 2, tmp_path, first_in_path=str(tmp_path))
    assert done.returncode == 2 and done.stderr.count(message) == 1
    assert not (tmp_path / "model_results").exists()


def test_another_librarys_launcher_is_explained(tmp_path, petsc):
    (tmp_path / "model.toml").write_text(DIMER)
    foreign = "from mpi4py import MPI; import os, sys; os.environ['OMPI_COMM_WORLD_SIZE'] = '4'\n"
    done = run(script(foreign + "from heomdiss.cli import main; sys.exit(main(['run', 'model.toml']))"), cwd=tmp_path)
    assert done.returncode == 2 and "different MPI libraries" in done.stderr


@given(st.lists(st.floats(0.1, 100), min_size=1, max_size=30), st.integers(1, 9))
def test_tasks_are_shared_once_each_and_balanced(costs, ranks):
    rounds = plan_rounds(costs, ranks)
    assert sorted(index for bins in rounds for indices in bins for index in indices) == list(range(len(costs)))
    loads = [[sum(costs[index] for index in indices) for indices in bins] for bins in rounds]
    assert all(sorted(set(assign_ranks(load, ranks))) == list(range(len(load))) for load in loads)
    assert sum(map(max, loads)) <= (sum(costs) / ranks + max(costs)) * (1 + 1e-12)


def test_spare_ranks_go_to_the_dear_task():
    assert np.bincount(assign_ranks([10, 1, 1], 8)).tolist() == [6, 1, 1]
