"""Tables as people save them."""

import json

import numpy as np
import pytest
import scipy.constants
from hypothesis import given
from hypothesis import strategies as st
from models import difference

import heomdiss as hd

H = np.array([[200, -87.7, 5.5], [-87.7, 320, 30.8], [5.5, 30.8, 0]])
CLEAN = "200 -87.7 5.5\n-87.7 320 30.8\n5.5 30.8 0\n"
SAME = {"convention": "J", "unit": "cm-1", "model_unit": "cm-1"}
HARTREE = scipy.constants.value("hartree-inverse meter relationship") / 100


@pytest.fixture
def write(tmp_path):
    def written(contents, name="table.txt"):
        (tmp_path / name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    "contents",
    [
        CLEAN,
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", ", "),
        CLEAN.replace(" ", ",").replace("\n", ",\r\n"),
        CLEAN.replace(" ", ";").replace(".", ","),
        CLEAN.replace(" ", "\t").replace(".", ","),
        CLEAN.replace(".", ","),
        CLEAN.replace("-", "−"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("5.5", "5.5D+00").replace("30.8", "3080E-002"),
        "# FMO, 3 sites\n! in cm-1\n" + CLEAN.replace("\n", "  # a row\n"),
        "Hamiltonian of 3 sites, 2006\nunits: cm-1\n" + CLEAN,
        "3\n" + CLEAN,
        "Table 2\n" + CLEAN,
        ",A,B,C\nA,200,-87.7,5.5\nB,-87.7,320,30.8\nC,5.5,30.8,0\n",
        "site;BChl 1;BChl 2;BChl 3\nBChl 1;200;-87,7;5,5\nBChl 2;-87,7;320;30,8\nBChl 3;5,5;30,8;0\n",
        "BChl 1 200 -87.7 5.5\nBChl 2 -87.7 320 30.8\nBChl 3 5.5 30.8 0\n",
        ",0,1,2\n0,200,-87.7,5.5\n1,-87.7,320,30.8\n2,5.5,30.8,0\n",
        '"200","-87,7","5,5"\n"-87,7","320","30,8"\n"5,5","30,8","0"\n',
        "[[200, -87.7, 5.5],\n [-87.7, 320, 30.8],\n [5.5, 30.8, 0]]",
        "200 -87.7 5.5\n0 320 30.8\n0 0 0\n",
        "200\n-87.7 320\n5.5 30.8 0\n",
        "200 -87.7 5.5\n    320 30.8\n        0\n",
        "200,-87.7,5.5\n,320,30.8\n,,0\n",
        "200,,\n-87.7,320,\n5.5,30.8,0\n",
        *(("Énergies\n" + CLEAN).encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "utf-32")),
        ("Энергии\n" + CLEAN).encode("cp1251"),
        CLEAN.replace("-", "–").encode("cp1252"),
    ],
)
def test_a_hamiltonian_in_any_form(contents, write):
    assert np.array_equal(hd.read_hamiltonian(write(contents)), H)


def test_json_npy_and_complex_numbers(write, tmp_path):
    np.save(tmp_path / "H.npy", np.asfortranarray(H))
    assert np.array_equal(hd.read_hamiltonian(tmp_path / "H.npy"), H)
    for data in (H.tolist(), {"unit": "cm-1", "sites": list("abc"), "H": H.tolist()}):
        assert np.array_equal(hd.read_hamiltonian(write(json.dumps(data), "H.json")), H)
    for text in ("1 2+1j\n2-1j 0", "1, 2 + 1im\n2 - 1im, 0", "(1+0j) (2+1j)\n(0+0j) (0+0j)"):
        assert np.array_equal(hd.read_hamiltonian(write(text)), [[1, 2 + 1j], [2 - 1j, 0]])


@pytest.mark.parametrize("separator", [" ", "\n"])
def test_a_packed_triangle_needs_its_layout(separator, write):
    for layout, indices in (("upper", np.triu_indices(3)), ("lower", np.tril_indices(3))):
        path = write(separator.join(map(str, H[indices])))
        assert np.array_equal(hd.read_hamiltonian(path, layout=layout), H)
    with pytest.raises(hd.InputError, match="packed triangle of 6 numbers, which is ambiguous"):
        hd.read_hamiltonian(path)


@given(st.integers(0, 10**6), st.integers(1, 9), st.sampled_from([" ", "\t", ",", ";", " ; "]), st.booleans())
def test_random_matrices_come_back(tmp_path_factory, seed, size, separator, labelled):
    matrix = np.random.default_rng(seed).normal(size=(size, size)) * 10.0 ** (seed % 9 - 4)
    matrix += matrix.T
    rows = [[f"site{index}"] * labelled + list(map(str, row)) for index, row in enumerate(matrix)]
    (path := tmp_path_factory.mktemp("random") / "H.txt").write_text("\n".join(map(separator.join, rows)))
    assert np.array_equal(hd.read_hamiltonian(path), matrix)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (CLEAN.replace("5.5 30.8", "5.5 38.0"), r"row 2, column 3\) is 30.8, but \[2, 1\] is 38"),
        ("1+0im 2+0im\n2+0im 0-0.5im", r"element \[1, 1\].*make it real"),
        (CLEAN.replace("320", "32O"), "line 2: '32O' is not a finite number"),
        (CLEAN.replace("200", "2OO"), "line 1"),
        ("A,n/a,-87.7\nB,-87.7,0", "line 1: 'n/a'"),
        ("n/a -87.7\n-87.7 0", "line 1: 'n/a'"),
        ("2OO -87.7 5.5\n320 30.8\n0", "line"),
        (CLEAN.replace("320", "nan"), "line 2: 'nan'"),
        (CLEAN.replace(" 320", ""), "line 2: this row has 2 numbers"),
        ("200,-87.7,5.5\n-87.7,,30.8\n5.5,30.8,0", "line 2: a cell is empty"),
        ("12,400 87\n87 12,300", "line 1: the comma in '12,400' is ambiguous"),
        ("1,5;2.5\n2.5;0", "line 1: the comma in '1,5' is ambiguous"),
        ("", "holds no numbers"),
        (b"PK\x03\x04sheet", "not a text file"),
    ],
)
def test_a_doubtful_hamiltonian_is_refused_with_its_line(contents, message, write):
    with pytest.raises(hd.InputError, match=message):
        hd.read_hamiltonian(write(contents))


def test_missing_huge_and_pickled_files(tmp_path, write):
    np.save(tmp_path / "H.npy", np.array([[{}]]), allow_pickle=True)
    with open(tmp_path / "huge.txt", "wb") as file:
        file.truncate(10**9)
    write("1\n" * 1_000_001, "long.txt")
    for name, message in {"H.npy": "not a .npy array", "huge.txt": "too large", "long.txt": "1,000,000 rows"}.items():
        with pytest.raises(hd.InputError, match=message):
            hd.read_hamiltonian(tmp_path / name)
    with pytest.raises(hd.InputError, match="does not exist"):
        hd.read_hamiltonian(tmp_path / "absent.txt")


@pytest.mark.parametrize(
    "contents",
    [
        "10 1.5\n20 2.5\n40 0.5\n",
        "site 3\nT= 77.5\n10 1.5\n20 2.5\n40 0.5\n",
        "=====\n Spectral density, run 3\n=====\n Omega[cm-1]  J\n10 1.5\n20 2.5\n40 0.5\n",
        "ω (cm-1);J\r\n10;1,5;\r\n20;2,5;\r\n\r\n40;0,5;\r\n".encode("utf-16"),
        "peak,w,J\na,10,1.5\nb,20,2.5\nc,40,0.5\n",
        "1.0D+01 1.5E+000\n2.0D+01 2.5E+000 # top\n4.0D+01 5.0E-001\nend of table\n",
    ],
)
def test_a_density_in_any_form(contents, write):
    assert hd.read_density(write(contents), **SAME) == hd.Tabulated([10, 20, 40], [1.5, 2.5, 0.5])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("10 1.5\n20\n40 0.5\n50 0", "line 2"),
        ("10 1.5\n20 2.S\n40 0.5", "line 2"),
        ("1O 1.5\n20 2.5\n40 0.5", "line 1"),
        ("10 1.5\n20 2.5\n4O 0.5", "line 3"),
        ("w,J\n10,n/a\n20,2\n40,1", "line 2"),
        ("w,J\n10,\n20,2\n40,1", "line 2"),
        ("n/a 1\n20 2\n40 1", "line 1"),
        ("10,1\n20,2\n#DIV/0!,1", "line 3"),
        ("w,J\nabout 10,1.5\n20,2.5\n40,0.5", "line 2"),
        ("J,frequency\n1.5,10\n2.5,20", "puts the frequency second"),
        ("10,1.5\n20,2,5\n40,0.5", "line 2"),
        ("1 10 1.5\n2 20 2.5\n3 40 0.5", "may only count the rows"),
    ],
)
def test_a_doubtful_density_is_refused_with_its_line(contents, message, write):
    with pytest.raises(hd.InputError, match=message):
        hd.read_density(write(contents), **SAME)


@pytest.mark.parametrize(
    ("convention", "factor", "power"), [("J", 1, 0), ("πJ", np.pi, 0), ("J/ω", 1, 1), ("J/ω²", 1, 2)]
)
def test_conventions_units_and_columns(convention, factor, power, tmp_path):
    exact, omega = hd.Ohmic(35, 100, 3), np.linspace(1, 3000, 3000)
    values = factor * exact(omega) / HARTREE / (omega / HARTREE) ** power
    np.savetxt(path := tmp_path / "J.tsv", np.column_stack([omega / HARTREE, 0 * omega, values]), delimiter="\t")
    table = hd.read_density(path, convention=convention, unit="hartree", model_unit="cm-1", columns=(0, 2))
    assert table.reorganization == pytest.approx(35, rel=1e-6)
    with pytest.warns(hd.HeomdissWarning, match="3 columns, of which the first two"):
        hd.read_density(path, **SAME)


@pytest.mark.parametrize("convention", ["huang_rhys", "reorganization", "g", "c"])
def test_lists_of_modes(convention, tmp_path):
    omega, s = np.array([100.0, 750.0]) / HARTREE, np.array([0.1, 0.02])
    values = {"huang_rhys": s, "reorganization": s * omega, "g": omega * s**0.5, "c": (2 * s * omega**3) ** 0.5}
    np.savetxt(path := tmp_path / "modes.dat", np.column_stack([omega, values[convention]]))
    modes = hd.read_modes(path, convention=convention, unit="hartree", model_unit="cm-1", width=5)
    assert difference([modes.reorganization, modes.huang_rhys], [25, 0.12]) < 1e-9
