"""Real processes: signals, locks, launchers and forks."""

import csv
import signal

import psutil
import pytest
from programs import DIMER, HEOMDISS, run, script, started, wait_until

import heomdiss as hd
from heomdiss.cli import main

ENDLESS = DIMER.replace("stop = 20", "stop = 1e5").replace("frequencies = [0.5, 1, 2]", "steady = false") + (
    "[method.heom]\ndepth = 9\nterms = 1\nintegrator = 'rk23'\nengine = 'scipy'\n[sweep]\ntemperature = [1, 2]"
)
MIXED = """
import heomdiss as hd
from models import dimer
methods = [hd.MQME(), hd.HEOM(depth=3, terms=0), hd.MQME()]
done = hd.sweep([hd.Condition(str(n), dimer(), m, initial=0) for n, m in enumerate(methods)], "out", workers={})
assert not done.failures and len(done.results) == 3
"""


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_to_a_sweep_reaches_its_workers(number, tmp_path):
    (tmp_path / "model.toml").write_text(ENDLESS)
    command = [*HEOMDISS, "run", "model.toml", "--workers", "2", "--checkpoint-interval", "0.5"]

    def saved():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("model_results/*/heom.checkpoint.h5")}

    with started(command, cwd=tmp_path) as process:
        wait_until(lambda: len(saved()) == 2, process)
        assert main(["run", str(tmp_path / "model.toml"), "-o", str(tmp_path / "model_results")]) == 2  # locked
        workers, before = psutil.Process(process.pid).children(recursive=True), saved()
        process.send_signal(number)
        process.wait(60)
    psutil.wait_procs(workers, 2)
    assert workers and not any(map(is_alive, workers))
    assert number == signal.SIGKILL or all(saved()[path] > time for path, time in before.items())
    (tmp_path / "model.toml").write_text(DIMER + "[method.mqme]")
    assert main(["run", str(tmp_path / "model.toml"), "-o", str(tmp_path / "model_results")]) == 0


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_sweep_of_mixed_methods_under_a_launcher(ranks, tmp_path, petsc):
    done = run(script(MIXED.format(2 if ranks == 1 else None)), ranks, tmp_path)
    assert done.returncode == 0, done.stderr


def test_one_rank_solves_alone(petsc):
    code = """
from mpi4py import MPI
import heomdiss as hd
from models import dimer
if MPI.COMM_WORLD.rank == 1:
    print(hd.solve(dimer(), hd.HEOM(depth=3, terms=0), initial=0, comm=MPI.COMM_SELF).stats["ranks"])
"""
    done = run(script(code), 2)
    assert (done.returncode, done.stdout.strip()) == (0, "1"), done.stderr


def test_a_fork_after_a_threaded_solve_and_no_posix_modules():
    code = """
import sys, psutil  # on Linux, psutil needs it
sys.modules["resource"] = None
import multiprocessing, heomdiss as hd
from models import chain
def solved(_):
    method = hd.HEOM(depth=5, terms=0, engine="scipy")
    return hd.solve(chain(5), method, initial=0, times=[0, 1], steady=False).populations
first = solved(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert abs(pool.map(solved, [0])[0] - first).max() < 1e-9
"""
    done = run(script(code), OMP_NUM_THREADS="2")
    assert done.returncode == 0, done.stderr


def test_a_typo_in_a_slurm_shell_is_survived():
    code = """
import code, heomdiss as hd
from models import dimer
hd.solve(dimer(), hd.MQME(), initial=0)
code.InteractiveInterpreter().runsource("typo")
print("alive")
"""
    assert run(script(code), PMIX_RANK="0").stdout.strip() == "alive"


def test_partial_and_repeated_runs_keep_what_is_current(tmp_path):
    def rows(text, *options):
        (tmp_path / "model.toml").write_text(DIMER + "[method.mqme]\n[sweep]\n" + text)
        assert main(["run", str(tmp_path / "model.toml"), "-o", str(tmp_path), "--workers", "1", *options]) == 0
        with open(tmp_path / "summary.csv", encoding="utf-8") as file:
            return sorted(row["condition"] for row in csv.DictReader(file))

    both = rows('"bath.density.cutoff" = [0.5, 0.6]')
    assert rows('"bath.density.cutoff" = [0.5, 0.6]', "--only", "cutoff=0.5") == both == ["cutoff=0.5", "cutoff=0.6"]
    assert rows('"bath.density.cutoff" = [0.5, 0.7]') == ["cutoff=0.5", "cutoff=0.7"]
    assert [path.name for path in (tmp_path / "cutoff=0.6").iterdir()] == ["mqme.previous.h5"]
    assert hd.load(tmp_path / "cutoff=0.6/mqme.previous.h5").model.baths[0].density.cutoff == 0.6
