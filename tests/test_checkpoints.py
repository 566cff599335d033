"""Interrupted runs, damaged files and full disks."""

import os
import resource
import signal
from contextlib import contextmanager

import numpy as np
import pytest
from models import chain, difference, dimer, trimer
from programs import DIMER, HEOMDISS, TIMEOUT, kill, run, script, started, wait_until

import heomdiss as hd
from heomdiss.heom.generator.sparse import SparseOperator
from heomdiss.heom.generator.tensor import TensorOperator

GRID = {"initial": 0, "times": np.linspace(0, 6, 7)}
FIXED = {"depth": 3, "terms": 0, "operator": "tensor", "solver_tolerance": 1e-9}
RUNS = {
    "exponential": (trimer(), FIXED, GRID | {"steady": False}),
    "rk45 and steady state": (trimer(), FIXED | {"integrator": "rk45"}, GRID),
    "spectrum": (trimer(), FIXED, GRID | {"frequencies": [0, 1, 2]}),
    "steady spectrum": (trimer(), FIXED, {"initial": 0, "frequencies": [0, 1, 2]}),
    "automatic": (dimer(), {"operator": "tensor", "tolerance": 0.02}, GRID | {"steady": False}),
    "selected": (chain(5), {"elements": 1500, "terms": 1, "solver_tolerance": 1e-9}, GRID | {"frequencies": [0, 1, 2]}),
    "probe": (dimer(), FIXED | {"probe": hd.Probe()}, GRID | {"frequencies": [2, 3], "steady": False}),
}


class Products:
    """Counts products with the Liouvillian, and sends this process a signal at number `stop`."""

    def __init__(self, monkeypatch):
        self.count, self.stop, self.signal = 0, None, signal.SIGTERM
        for operator in (TensorOperator, SparseOperator):
            monkeypatch.setattr(operator, "apply", self._counting(operator.apply))

    def _counting(self, apply):
        def counted(*arguments):
            self.count += 1
            if self.count == self.stop:
                os.kill(os.getpid(), self.signal)
            apply(*arguments)

        return counted


@pytest.mark.parametrize("name", RUNS)
def test_a_run_stopped_again_and_again_ends_as_an_unbroken_one(name, engine, tmp_path, monkeypatch):
    (model, settings, grid), products = RUNS[name], Products(monkeypatch)
    method, checkpoint = hd.HEOM(engine=engine, **settings), hd.Checkpoint(tmp_path / "saved.h5")
    unbroken = hd.solve(model, method, **grid)
    whole, result, stops, handler = products.count, None, 0, signal.getsignal(signal.SIGINT)
    while result is None:
        products.stop, products.signal = products.count + whole // 6, (signal.SIGTERM, signal.SIGINT)[stops % 2]
        try:
            result = hd.solve(model, method, **grid, checkpoint=checkpoint)
        except hd.Interrupted:
            stops += 1
            assert stops < 9, "it does not get on"
    assert stops >= 3 and products.count < 2.2 * whole
    for output in ("populations", "steady_populations", "dissipation", "steady_dissipation"):
        if getattr(unbroken, output) is not None:
            assert difference(getattr(result, output), getattr(unbroken, output)) < 1e-6
    assert signal.getsignal(signal.SIGINT) is handler


LONG = (
    DIMER.replace("stop = 20", "stop = 200")
    + """
[method.heom]
depth = 5
terms = 2
operator = "tensor"
integrator = "rk45"
solver_tolerance = 1e-9
"""
)


def progress_of(path):
    import h5py

    if not path.exists():
        return 0
    with h5py.File(path, locking=False) as file:
        return file["unfinished/0/arrays/time"][()] if "unfinished/0/arrays/time" in file else 0


@pytest.mark.parametrize(("before", "after"), [(1, 2), (3, 1)])
def test_a_killed_run_resumes_on_other_ranks(before, after, tmp_path, petsc):
    (tmp_path / "model.toml").write_text(LONG.replace("200", "30"))
    saved = tmp_path / "model_results/heom.checkpoint.h5"
    with started([*HEOMDISS, "run", "model.toml", "--checkpoint-interval", "0"], before, tmp_path) as process:
        wait_until(lambda: progress_of(saved) > 1, process)
        kill(process)
    assert not (tmp_path / "model_results/heom.h5").exists()
    done = run([*HEOMDISS, "run", "model.toml"], after, tmp_path)
    assert done.returncode == 0, done.stderr
    (condition,) = hd.read_conditions(tmp_path / "model.toml")
    unbroken = hd.solve(condition.model, condition.methods["heom"], **condition.arguments)
    resumed = hd.load(tmp_path / "model_results/heom.h5")
    assert resumed.stats["steps"] < unbroken.stats["steps"] - 5
    assert difference(resumed.populations, unbroken.populations) < 1e-7
    assert difference(resumed.dissipation, unbroken.dissipation) < 1e-6
    assert not saved.exists() and not list(saved.parent.glob(".*partial"))


@pytest.mark.parametrize(("before", "after"), [(3, 2)])
def test_selected_elements_resume_on_other_ranks(before, after, tmp_path, petsc):
    code = """
import os, signal, sys, heomdiss as hd
from heomdiss.heom.observables.slow_modes import _Adjoint
from models import chain
record, steps = _Adjoint.record, []
def stopping(self, block, piece):
    steps.append(piece.begin)
    if len(steps) == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGTERM)
    record(self, block, piece)
_Adjoint.record = stopping
method = hd.HEOM(elements=1500, terms=1, solver_tolerance=1e-9)
try:
    checkpoint = hd.Checkpoint("saved.h5")
    result = hd.solve(chain(5), method, initial=0, times=[0, 3], frequencies=[0, 1], checkpoint=checkpoint)
except hd.Interrupted:
    sys.exit()
assert steps[0] > 0, "the baths started afresh"
if hd.parallel.launched_rank() == 0:
    result.save("result.h5")
"""
    for ranks, stop in ((before, 6), (after, 0)):
        done = run([*script(code), stop], ranks, tmp_path)
        assert done.returncode == 0, done.stderr
    method = hd.HEOM(elements=1500, terms=1, solver_tolerance=1e-9)
    unbroken = hd.solve(chain(5), method, initial=0, times=[0, 3], frequencies=[0, 1])
    assert difference(hd.load(tmp_path / "result.h5").dissipation, unbroken.dissipation) < 1e-6


def test_sigterm_to_mpiexec_saves_and_says_so(tmp_path, petsc):
    (tmp_path / "model.toml").write_text(LONG.replace("200", "1e7"))
    saved = tmp_path / "model_results/heom.checkpoint.h5"
    with started([*HEOMDISS, "run", "model.toml", "--checkpoint-interval", "3"], 2, tmp_path) as process:
        wait_until(lambda: progress_of(saved), process)
        earlier = progress_of(saved)
        process.terminate()
        _, message = process.communicate(timeout=TIMEOUT)
    assert "run it again to resume" in message and progress_of(saved) > earlier


SMALL = {"depth": 3, "terms": 0}


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "saved.h5"
    hd.solve(dimer(), hd.HEOM(**SMALL), **GRID, checkpoint=hd.Checkpoint(path, 0))
    return path


@pytest.mark.parametrize(
    ("model", "settings", "grid"),
    [
        (dimer(gap=2.1), {}, {}),
        (dimer(), {"depth": 4}, {}),
        (dimer(), {}, {"initial": 1}),
        (dimer(), {}, {"times": [1]}),
    ],
)
def test_the_checkpoint_of_another_calculation_is_refused_and_kept(model, settings, grid, saved):
    contents = saved.read_bytes()
    with pytest.raises(hd.InputError, match="belongs to another model"):
        hd.solve(model, hd.HEOM(**SMALL | settings), **GRID | grid, checkpoint=hd.Checkpoint(saved))
    assert saved.read_bytes() == contents


def test_a_truncated_checkpoint_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:-1000])
    with pytest.raises(hd.InputError, match="truncated"):
        hd.solve(dimer(), hd.HEOM(**SMALL), **GRID, checkpoint=hd.Checkpoint(saved))


@contextmanager
def room_for(size):
    """Writes beyond `size` fail, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("room", [10, 3000, 20_000])
def test_a_full_disk_leaves_earlier_files_whole(room, saved):
    result, path = hd.solve(dimer(), hd.HEOM(**SMALL), **GRID), saved.with_name("result.h5")
    result.save(path)
    before = {file: file.read_bytes() for file in saved.parent.iterdir()}
    with room_for(room):
        with pytest.raises(hd.StorageError, match="could not be written"):
            result.save(path)
        with pytest.raises(hd.StorageError, match="could not be written"):
            hd.solve(dimer(), hd.HEOM(**SMALL), **GRID, checkpoint=hd.Checkpoint(saved.with_name("new.h5"), 0))
    assert {file: file.read_bytes() for file in saved.parent.iterdir()} == before


def test_a_folder_that_cannot_be_written_is_found_first(tmp_path, monkeypatch):
    products = Products(monkeypatch)
    (tmp_path / "file").touch()
    with pytest.raises(hd.InputError, match="cannot be written"):
        hd.solve(dimer(), hd.HEOM(**SMALL), **GRID, checkpoint=hd.Checkpoint(tmp_path / "file/saved.h5"))
    with pytest.raises(hd.InputError, match="cannot be written"):
        hd.sweep([hd.Condition("", dimer(), hd.HEOM(**SMALL), **GRID)], tmp_path / "file/out")
    assert products.count == 0
