import csv
import shutil

import numpy as np
import pytest
from models import CASES, DATA, FREQUENCIES, difference
from programs import DIMER, HEOMDISS, run, script

import heomdiss as hd
from heomdiss.cli import main


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_main_job(tmp_path):
    done = run([*HEOMDISS, "run", DATA / "dimer.toml"])
    assert (done.returncode, done.stderr) == (0, "")
    assert "Error of MQME-D against HEOM-D" in done.stdout and "Error of MQME-D+TSS against HEOM-D" in done.stdout
    folder, case = tmp_path / "dimer_results", CASES["dimer (ii) gap 2"]
    for method in ("mqme", "heom"):
        table = np.loadtxt(folder / f"{method}_dissipation.csv", delimiter=",", skiprows=1)
        spectrum = [np.interp(FREQUENCIES, table[:, 0], table[:, bath]) for bath in (1, 2)]
        assert difference(spectrum, case[method]["steady_dissipation"]) < 1e-3
    table = np.loadtxt(folder / "tss_populations.csv", delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 1:], hd.load(folder / "tss.h5").populations)
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert main(["plot", str(folder / "heom.h5"), str(folder / "tss.h5"), "-o", "both.pdf"]) == 0
    assert (tmp_path / "both.pdf").read_bytes().startswith(b"%PDF")


def test_check_prints_each_reorganization_energy_and_the_size(tmp_path, capsys):
    (tmp_path / "model.toml").write_text(DIMER + "[method.heom]\ndepth = 4\nterms = 1")
    assert main(["check", "model.toml"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("Λ = 0.2 ") == 2 and "HEOM-D: 60 unknowns" in printed


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("run absent.toml", 2, "absent.toml does not exist"),
        ("run model.toml --method hoem", 2, "did you mean 'heom'"),
        ("run model.toml -o model.toml/out", 2, "cannot be written"),
        ("check model.toml --max-memory 1kB", 2, "is allowed"),
        ("run model.toml", 1, "growing mode"),
        ("plot model.toml", 2, "no result file"),
        ("example dimmer", 2, "did you mean 'dimer'"),
    ],
)
def test_exit_status(arguments, status, message, tmp_path, capsys):
    unstable = DIMER.replace("= 1.0", "= 0.535").replace("0.2, cutoff = 0.5", "0.35, cutoff = 4").replace("0.25", "1")
    (tmp_path / "model.toml").write_text(unstable + "[method.heom]\ndepth = 4\nterms = 0\ncorrection = 'white'")
    assert main(arguments.split()) == status
    printed = capsys.readouterr().err
    assert printed.count(message) == 1 and printed.splitlines()[-1].startswith("error: ")


def test_examples_bring_their_files_and_overwrite_nothing(tmp_path, capsys):
    assert main(["example"]) == 0 and "structured_dimer" in capsys.readouterr().out
    assert main(["example", "fmo_wendling"]) == 0 and main(["run", "fmo_wendling.toml"]) == 0
    assert hd.load("fmo_wendling_results/tss.h5").energy_balance < 1e-4
    (tmp_path / "fmo_hamiltonian.txt").write_text("mine")
    assert main(["example", "fmo"]) == 2 and (tmp_path / "fmo_hamiltonian.txt").read_text() == "mine"


def test_a_changed_table_is_noticed(tmp_path, capsys):
    for name in ("structured_dimer.toml", "structured_density.csv"):
        shutil.copy(DATA / name, tmp_path)
    for extra, reused in (("", False), ("", True), ("9000,1\n", False)):
        with open("structured_density.csv", "a") as table:
            table.write(extra)
        assert main(["run", "structured_dimer.toml", "--method", "mqme"]) == 0
        assert ("reused" in capsys.readouterr().out) == reused


def test_names_stay_plain_text(tmp_path):
    names = """states = ["=1+1", '$\\frac{$']"""
    case = "[method.mqme]\n[[case]]\nname = '=cmd() $\\bad{$'\n[[case]]\nname = '../up'"
    (tmp_path / "one.toml").write_text(names + DIMER.replace('"1"', "1") + "[method.mqme]")
    (tmp_path / "two.toml").write_text(DIMER + case)
    assert main(["run", "one.toml"]) == 0 and main(["run", "two.toml", "--workers", "1"]) == 0
    for path in tmp_path.rglob("*.csv"):
        with open(path, encoding="utf-8") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    assert (tmp_path / "two_results/up/mqme.h5").exists()


def test_without_petsc_the_scipy_engine_runs(tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ImportError('not installed')")
    (tmp_path / "model.toml").write_text(DIMER)
    assert "engine: scipy" in run([*HEOMDISS, "info"], first_in_path=str(tmp_path)).stdout
    assert "engine scipy" in run([*HEOMDISS, "run", "model.toml"], first_in_path=str(tmp_path)).stdout


def test_help_imports_nothing_heavy():
    code = "import sys, heomdiss.cli\ntry: heomdiss.cli.main(['--help'])\nfinally: print(*sys.modules)"
    loaded = set(run(script(code)).stdout.split())
    assert "heomdiss.solve" in loaded
    assert not loaded & {"qutip", "matplotlib", "petsc4py", "mpi4py", "h5py", "scipy.linalg", "scipy.sparse", "tqdm"}
