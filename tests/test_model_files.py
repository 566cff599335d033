import numpy as np
import pytest
from models import DATA, difference
from programs import DIMER

import heomdiss as hd

PHYSICAL = """
units = "cm-1"
temperature = "77 K"
states = ["donneur é", "acceptor"]
hamiltonian = { file = "inputs/H.txt", unit = "meV" }
[[bath]]
coupling = "donneur é"
[[bath.density]]
kind = "drude"
reorganization = "10 meV"
cutoff = "50 fs"
[[bath.density]]
kind = "table"
file = "inputs/J.txt"
convention = "J/w^2"
unit = "cm-1"
columns = [1, 3]
scale_to = { huang_rhys = 0.42 }
[[bath]]
coupling = [[0, "0.5j"], ["-0.5j", 1]]
temperature = 300
density = { kind = "brownian", reorganization = 1.0D+01, frequency = 180, damping = "1 ps" }
[run]
initial = 2
times = [0, { start = 10, stop = "1 ps", count = 2 }]
[method.heom]
max_step = "0.01 ps"
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "model.toml").write_bytes(text.encode(encoding))
    return hd.read_conditions(tmp_path / "model.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_quantities_and_paths(encoding, tmp_path):
    (tmp_path / "inputs").mkdir()
    (tmp_path / "inputs/H.txt").write_text("10 1\n1 0")
    (tmp_path / "inputs/J.txt").write_text("10 9 1\n20 9 2\n30 9 0")
    (condition,) = read(tmp_path, PHYSICAL.replace("\n", "\r\n"), encoding)
    model, (drude, table), second = condition.model, condition.model.baths[0].density.parts, condition.model.baths[1]
    assert difference(model.hamiltonian, 8.065544 * np.array([[10, 1], [1, 0]])) < 1e-6
    assert (drude.reorganization, drude.cutoff, table.huang_rhys) == pytest.approx((80.65544, 106.1767, 0.42), 1e-6)
    assert (second.density.reorganization, second.density.damping) == pytest.approx((10, 5.308837))
    assert (second.temperature, second.coupling[0, 1], model.baths[0].coupling) == (300, 0.5j, 0)
    assert (condition.initial, condition.times.tolist(), condition.methods["heom"].max_step) == (1, [0, 10, 1000], 10)


def test_a_code_page_and_a_unicode_minus(tmp_path):
    assert read(tmp_path, DIMER.replace("0.25", "−0.25"))[0].model.hamiltonian[0, 1] == -0.25
    with pytest.warns(hd.HeomdissWarning, match="Windows-1252"):
        (condition,) = read(tmp_path, 'states = ["1", "é"]' + DIMER, "cp1252")
    assert condition.model.states == ("1", "é")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("temperature", "temprature", "unknown key 'temprature': did you mean 'temperature'"),
        ("reorganization", "reorganisation", "bath 1: unknown key 'reorganisation' in density: did you mean"),
        ('"drude"', '"Drude"', "did you mean 'drude'"),
        (", cutoff = 0.5", "", "'cutoff' is missing"),
        ("0.5 }", '"50 fs" }', "natural units"),
        ("0.5 }", "0,5 }", "not valid TOML.*line 6"),
        ("= 0.2,", "= -0.2,", "reorganization is -0.2"),
        ("= 0.2,", """= "__import__('os').getpid()",""", "give a number"),
        ("= 0.2,", '= "$strength",', "parameter"),
        ("= 1.0", "= nan", "temperature is nan"),
        ("= 1.0", "= true", "temperature is True"),
        ("[0.25, 0.0]", "[0.52, 0.0]", "not Hermitian"),
        ('"each"', "0", "files count states from 1"),
        ('initial = "1"', "", "'initial' is missing in run"),
        ("count = 5", "count = 1000000000", "times.count"),
        ("[0.5, 1, 2]", "[1]\n[method.heom]\ndepht = 3", "did you mean 'depth'"),
        ("[0.5, 1, 2]", "[1]\n[method.hoem]", "did you mean 'heom'"),
        ("[0.5, 1, 2]", "[1]\n[method.tss]", "'cutoff' is missing in method.tss"),
        ("[0.5, 1, 2]", "[1]\n[sweep]\ntemperature = [1, -1]", "temperature=-1: temperature is -1"),
        ("[0.5, 1, 2]", "[1]\n[sweep]\ngap = [1, 2]", "unknown key 'gap'"),
        ("[0.5, 1, 2]", "[1]\n[parameters]\ngap = 1", "'gap' is never used"),
        ('kind = "drude", reorganization = 0.2, cutoff = 0.5', 'kind = "table", file = "J"', "'convention' is missing"),
    ],
)
def test_mistakes_are_located(old, new, message, tmp_path):
    with pytest.raises(hd.InputError, match=f"model.toml: .*{message}"):
        read(tmp_path, DIMER.replace(old, new))


def test_cases_times_a_product_with_overrides(tmp_path):
    conditions = read(
        tmp_path,
        DIMER.replace("[[2.0", '[["$gap"')
        + """
        [method.heom]
        terms = 1
        [parameters]
        gap = 2
        [sweep]
        gap = [0, 1]
        run.initial = ["1", "2"]
        [[case]]
        name = "cold"
        temperature = 0.5
        method.heom.depth = 9
        [[case]]
        name = "plain"
        """,
    )
    found = [(c.model.temperature, c.methods["heom"].depth, c.model.hamiltonian[0, 0], c.initial) for c in conditions]
    assert found == [(*case, gap, start) for case in ((0.5, 9), (1, None)) for gap in (0, 1) for start in (0, 1)]
    assert conditions[1].name == "cold, gap=0, initial=2" and conditions[1].methods["heom"].terms == 1


@pytest.mark.parametrize("path", sorted(DATA.glob("*.toml")), ids=lambda path: path.stem)
def test_the_bundled_models_are_valid(path):
    count = {"paper_dimer": 18, "paper_spin_boson": 9, "dimer_sweep": 6}.get(path.stem, 1)
    assert len(hd.read_conditions(path)) == count and hd.read_model(path).size in (2, 3, 7, 9, 14)


def test_wendlings_modes_have_their_published_sums():
    modes = hd.read_model(DATA / "fmo_wendling.toml").baths[0].density.parts[1]
    assert (modes.huang_rhys, modes.reorganization) == pytest.approx((0.1095, 44.33), rel=2e-4)


STUDY = """
units = "cm-1"
temperature = 300
hamiltonian = [[12450, 50], [50, 12350]]
bath = { coupling = "each", density = { kind = "drude", reorganization = 35, cutoff = 106 } }
trap = { state = 2, lifetime = "1 ps", name = "centre", energy = "870 nm" }
decay = { state = "each", rate = "0.5 ps-1" }
"""


def test_traps_and_decay_add_their_states(tmp_path):
    (tmp_path / "m.toml").write_text(STUDY + "run = { initial = [0.5, 0.5] }\nmethod = { memory = {}, mrt = {} }")
    (condition,) = hd.read_conditions(tmp_path / "m.toml")
    model = condition.model
    assert model.states == ("1", "2", "trap", "ground") and len(model.baths) == 2
    assert model.hamiltonian.diagonal()[2:] == pytest.approx([1e7 / 870, 0])
    assert model.jump_names == ("centre", "decay from 1", "decay from 2")
    assert [jump.max() ** 2 * model.unit_system.time for jump in model.c_ops] == pytest.approx([1e-3, 5e-4, 5e-4])
    assert [method.label for method in condition.methods.values()] == ["MQME-D+memory", "MRT-D"]


def test_a_drive_may_be_a_table_in_a_file(tmp_path):
    (tmp_path / "pulse.txt").write_text("0 0\n0.01 1\n0.02 0\n")
    drive = 'drive = { dipoles = [1, 0], shape = "table", file = "pulse.txt", time_unit = "ps", amplitude = 30 }\n'
    (tmp_path / "m.toml").write_text(STUDY + drive + 'run = { initial = "thermal" }')
    (condition,) = hd.read_conditions(tmp_path / "m.toml")
    assert condition.model.drive(np.array([0, 10, 25]))[:, 0] == pytest.approx([0, 30, 0])
    assert condition.model.drive.operators[0, 0, 3] == 1 and isinstance(condition.initial, hd.Thermal)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('drive = { between = [1, 2], shape = "exp(-t)" }', "drive 1: shape is 'exp"),
        ('drive = { shape = "gaussian", width = 5 }', "give one of the keys"),
        ('drive = { dipoles = [1, 2, 3], shape = "gaussian", width = 5 }', "give 2 numbers"),
        ("c_ops = { operator = [[1]] }", "give an operator on 4 states"),
        ("optical = { dipoles = [1], frequencies = [1] }", "optical: dipoles"),
    ],
)
def test_bad_drives_and_operators(line, message, tmp_path):
    (tmp_path / "m.toml").write_text(STUDY + line + "\nrun = { initial = 1 }")
    with pytest.raises(hd.InputError, match=message):
        hd.read_conditions(tmp_path / "m.toml")
