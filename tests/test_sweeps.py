import csv
import os
import signal

import pytest
from models import difference, dimer
from programs import DIMER, HEOMDISS, kill, run, started, wait_until

import heomdiss as hd

METHODS = [hd.MQME(), hd.HEOM(depth=5, terms=1)]
GRID = {"initial": 0, "times": [0, 5], "frequencies": [1, 2]}
UNSTABLE = hd.Model([[100, 100], [100, 0]], [hd.Bath(hd.Drude(35, 400), n) for n in (0, 1)], 77, units="cm-1")


def conditions(*gaps):
    return [hd.Condition(f"number {index}", dimer(gap=gap), METHODS, **GRID) for index, gap in enumerate(gaps)]


def summary(folder):
    with open(folder / "summary.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failure_neither_stops_nor_hides(workers, tmp_path):
    failing = hd.Condition("bad", UNSTABLE, hd.HEOM(depth=4, terms=0, correction="white"), **GRID)
    with pytest.warns(hd.HeomdissWarning, match="bad, heom FAILED: .*growing mode"):
        done = hd.sweep([failing, *conditions(2, 3)], tmp_path, workers=workers)
    assert [row["status"] for row in summary(tmp_path)] == ["FAILED"] + ["done"] * 4
    assert isinstance(done.failures[0].error, hd.UnstableHierarchyError) and "FAILED" in repr(done)
    assert done.plot().axes[0].get_title() == "bad FAILED"
    fast, exact = (hd.solve(dimer(gap=3), method, **GRID) for method in METHODS)
    assert difference(done["number 1"]["heom"].dissipation, exact.dissipation) < 1e-9
    expected = difference(fast.steady_dissipation, exact.steady_dissipation)
    assert float(summary(tmp_path)[3]["steady_dissipation"]) == pytest.approx(expected)


def test_only_what_changed_or_is_damaged_is_redone(tmp_path):
    hd.sweep(conditions(2, 3), tmp_path, workers=1)
    (tmp_path / "number_0/mqme.h5").write_bytes(b"half a file")
    done = hd.sweep(conditions(2, 4), tmp_path, workers=1)
    assert [outcome.status for outcome in done.outcomes] == ["done", "reused", "done", "done"]
    assert hd.load(tmp_path / "number_1/heom.h5").model.hamiltonian[0, 0] == 4
    assert hd.load(tmp_path / "number_1/heom.previous.h5").model.hamiltonian[0, 0] == 3
    assert not any(outcome.reused for outcome in hd.sweep(conditions(2, 4), tmp_path, workers=1, fresh=True).outcomes)


def test_warnings_keep_their_class_and_are_repeated_on_reuse(tmp_path):
    for _ in range(2):
        with pytest.warns(hd.RegimeWarning, match="resonant, mqme: MQME-D is outside"):
            hd.sweep([hd.Condition("resonant", dimer(gap=0), hd.MQME(), **GRID)], tmp_path)


def test_a_stale_checkpoint_is_set_aside(tmp_path):
    hd.solve(dimer(gap=1), METHODS[1], **GRID, checkpoint=hd.Checkpoint(tmp_path / "number_0/heom.checkpoint.h5", 0))
    assert not hd.sweep(conditions(2), tmp_path).failures
    assert (tmp_path / "number_0/heom.checkpoint.previous.h5").exists()


class Fatal(hd.Drude):
    """Ends any worker process that evaluates it."""

    parent = None

    def __getstate__(self):
        return vars(self) | {"parent": os.getpid()}

    def per_frequency(self, omega):
        if self.parent not in (None, os.getpid()):
            os.kill(os.getpid(), signal.SIGKILL)
        return super().per_frequency(omega)


def test_a_killed_worker_fails_its_own_condition_only(tmp_path):
    fatal = hd.Condition("fatal", dimer(Fatal(0.2, 0.5)), hd.MQME(), **GRID)
    with pytest.warns(hd.HeomdissWarning, match="fatal, mqme FAILED: its process was killed"):
        done = hd.sweep([fatal, *conditions(2)], tmp_path, workers=2)
    assert [outcome.status for outcome in done.outcomes] == ["FAILED", "done", "done"]


def test_a_killed_sweep_resumes(tmp_path):
    (tmp_path / "model.toml").write_text(DIMER + "[method.heom]\n[sweep]\ntemperature = [1, 1.1, 1.2, 1.3, 1.4, 1.5]")

    def finished():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("model_results/*/heom.h5")}

    with started([*HEOMDISS, "run", "model.toml"], cwd=tmp_path) as process:
        wait_until(finished, process)
        kill(process)
    before = finished()
    done = run([*HEOMDISS, "run", "model.toml", "--workers", "1"], cwd=tmp_path)
    assert done.returncode == 0 and f"{len(before)} of 6 results were reused" in done.stdout
    assert before.items() < finished().items() and len(finished()) == 6


def test_names_that_give_one_file_are_refused(tmp_path):
    with pytest.raises(hd.InputError, match="same file name"):
        hd.sweep([hd.Condition(name, dimer(), hd.MQME(), **GRID) for name in ("a b", "A/B")], tmp_path)


def test_tables_and_labelled_arrays(tmp_path):
    done = hd.sweep([hd.Condition("x" * 300, dimer(), hd.MQME(), **GRID)], tmp_path)
    result = done["x" * 300]["mqme"]
    arrays = result.to_xarray()
    assert arrays.dissipation.sel(bath="2", frequency=2, time=5) == result.dissipation[1, 1, 1]
    assert arrays.time.units and set(done.to_dataframe()["condition"]) == {"x" * 300}


def test_a_narrow_grid_is_reported():
    with pytest.warns(hd.HeomdissWarning, match=r"hold only \d+% of the energy"):
        hd.solve(dimer(), hd.MQME(), initial=0, frequencies=[0.005 * n for n in range(1, 61)])
