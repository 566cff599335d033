"""Matrices and tables in many layouts: each is read exactly, or refused with its cause."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import heomdiss as hd

H = np.array([[12410, -87.7, 5.5], [-87.7, 12530, 30.8], [5.5, 30.8, 12210]])
V = H - np.diag(H.diagonal())
SAME = {"convention": "J", "unit": "cm-1", "model_unit": "cm-1"}
DRUDE = '{ kind = "drude", reorganization = 35, cutoff = "50 fs" }'


@pytest.fixture
def write(tmp_path):
    def written(contents, name="table.txt"):
        (tmp_path / name).write_text(contents, "utf-8")
        return tmp_path / name

    return written


@pytest.fixture
def model(write):
    def read(hamiltonian="[[0, 1], [1, 0]]", density=DRUDE, coupling='"each"'):
        text = f"units = 'cm-1'\ntemperature = 300\nhamiltonian = {hamiltonian}\n"
        return hd.read_model(write(f"{text}[[bath]]\ncoupling = {coupling}\ndensity = {density}", "model.toml"))

    return read


def lines(rows, separator=" ", end="\n"):
    return end.join(separator.join(map(str, row)) for row in rows)


def labelled(matrix, names, blank):
    cells = [["" if blank(i, j) else value for j, value in enumerate(row)] for i, row in enumerate(matrix)]
    return [["", *names], *([name, *row] for name, row in zip(names, cells, strict=True))]


def listed(matrix, names):
    return [(names[i], names[j], matrix[i, j]) for i, j in zip(*np.triu_indices(len(matrix)), strict=True)]


LAYOUTS = {
    "plain": lambda m, s: lines(m, s),
    "lower": lambda m, s: lines((row[: i + 1] for i, row in enumerate(m)), s),
    "named": lambda m, s: lines(labelled(m, "ABCDEFGH"[: len(m)], lambda i, j: j < i), ";"),
    "numbered": lambda m, s: lines(labelled(m, range(602, 602 + len(m)), lambda i, j: False), s),
    "pairs": lambda m, s: "i j V\n" + lines(listed(m, range(1, 9)), s),
    "pairs from 0": lambda m, s: lines(listed(m, range(8)), s),
    "named pairs": lambda m, s: lines(listed(m, [f"a6{i}" for i in range(8)]), s),
    "latex": lambda m, s: "H = \\begin{pmatrix}\n" + lines(m, " & ", " \\\\\n") + "\n\\end{pmatrix}",
    "mathematica": lambda m, s: "{{" + lines(m, ", ", "}, {").replace("e", "*^") + "}}",
    "matlab": lambda m, s: "H = [" + lines(m, s.replace(";", ","), "; ") + "];",
    "numpy": lambda m, s: np.array2string(m, 40, floatmode="unique"),
    "repr": lambda m, s: np.array_repr(m, 40, 17),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(2, 8),
    separator=st.sampled_from([" ", "\t", ",", ";"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_random_matrix_comes_back(tmp_path_factory, layout, seed, size, separator, encoding):
    matrix = np.random.default_rng(seed).normal(size=(size, size))
    matrix = (matrix + matrix.T) * 10.0 ** (seed % 7 - 2)
    matrix = np.array([[float(f"{value:.7g}") for value in row] for row in matrix])
    (path := tmp_path_factory.mktemp("random") / "H.txt").write_text(LAYOUTS[layout](matrix, separator), encoding)
    assert np.array_equal(hd.read_hamiltonian(path), matrix)


@pytest.mark.parametrize(
    ("contents", "expected"),
    [
        (",A,B,C\nA,,-87.7,5.5\nB,,,30.8\nC,,,\n", V),
        (",A,B,C\nA,,,\nB,-87.7,,\nC,5.5,30.8,\n", V),
        (",A,B,C\nA,-,-87.7,5.5\nB,-87.7,-,30.8\nC,5.5,30.8,-\n", V),
        ("BChl1 12410\nBChl2 12530\nBChl3 12210\n", H - V),
        ("1 2 -87.7\n1 3 5.5\n2 3 30.8\n", V),
        ("0 602 603 604\n" + lines([n, *row] for n, row in zip((602, 603, 604), H, strict=True)), H),
        ("H =\n\n   1.0e+04 *\n\n  1.2410 -0.0088\n -0.0088 1.2530\n", [[12410, -88], [-88, 12530]]),
        ("\\begin{tabular}{l|cc}\\hline\n & A & B \\\\\nA & $1.5\\times10^{2}$ & $-$3 \\\\\nB & $-$3 & 0 \\\\\n"
         "\\hline\\end{tabular}", [[150, -3], [-3, 0]]),
        ("{{1, 2 + 3 I}, {2 - 3 I, 0}}", [[1, 2 + 3j], [2 - 3j, 0]]),
        (str(np.array([[1, 2.5 + 3j], [2.5 - 3j, 0]])), [[1, 2.5 + 3j], [2.5 - 3j, 0]]),
    ],
)  # fmt: skip
def test_files_with_one_reading(contents, expected, write):
    assert np.array_equal(hd.read_hamiltonian(write(contents)), expected)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("12410\n12530\n12210", "'upper'.*'energies'"),
        ("0 1 2 3\n1 9 8 7\n2 8 6 5\n3 7 5 4", "'labelled' or 'matrix'"),
        ("1 2 5.5\n2 1 6.5", "already has 5.5"),
        ("[[1 2 ... 3]\n [2 1 ... 4]]", "left out"),
        ("1e3 * [[1, 2], [2, 0]]", "a factor"),
        ("Columns 1 through 2\n1 2\n2 1", "blocks of columns"),
        ("1 " * 1_500_000 + "\n", "too large"),
    ],
    ids=range(7),
)
def test_doubt_is_named(contents, message, write):
    with pytest.raises(hd.InputError, match=message):
        hd.read_hamiltonian(write(contents))


def test_layout_chooses(write):
    with pytest.warns(hd.HeomdissWarning, match="'couplings'.*'upper'"):
        assert np.array_equal(hd.read_hamiltonian(write("1 2 -87.7")), V[:2, :2])
    assert np.array_equal(hd.read_hamiltonian(write("1 2 -87.7"), layout="upper"), [[1, 2], [2, -87.7]])
    assert np.array_equal(hd.read_hamiltonian(write("12410\n12530\n12210"), layout="energies"), H - V)
    counted = write("0 1 2 3\n1 9 8 7\n2 8 6 5\n3 7 5 4")
    assert np.array_equal(hd.read_hamiltonian(counted, layout="labelled"), [[9, 8, 7], [8, 6, 5], [7, 5, 4]])
    assert hd.read_hamiltonian(counted, layout="matrix").shape == (4, 4)


def test_site_energies_join_couplings_by_name(write, model):
    write("C 12210\nA 12410\nB 12530", "E.txt")
    write("A B -87.7\nA C 5.5\nB C 30.8", "V.txt")
    joined = model("{ file = 'V.txt', site_energies = 'E.txt' }")
    assert joined.states == ("C", "A", "B") and np.array_equal(joined.hamiltonian, H[np.ix_(*[[2, 0, 1]] * 2)])
    write("2 3 30.8\n3 2 30.8", "V.txt")
    write("800\n625\n500\n400", "E.txt")
    joined = model("{ file = 'V.txt', site_energies = { file = 'E.txt', unit = 'nm' } }").hamiltonian
    assert joined.diagonal() == pytest.approx([12500, 16000, 20000, 25000]) and joined[1, 2] == 30.8
    with pytest.raises(hd.InputError, match="has a diagonal"):
        hd.read_hamiltonian(write(lines(H)), site_energies=write("1\n2\n3", "E.txt"))


def test_pigment_numbers_name_the_states(write, model):
    write(lines(labelled(H, [602, 603, 604], lambda i, j: False), ","), "H.csv")
    assert model("'H.csv'").states == ("602", "603", "604")


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("FMO")
    for row in [[], *([None, *row] for row in labelled(H.tolist(), "ABC", lambda i, j: False)), [None, "sum", "=1+1"]]:
        sheet.append([cell or None for cell in row])
    book.save(path := tmp_path / "H.xlsx")
    for area in ("B2:E5", "C3:E5"):
        assert np.array_equal(hd.read_hamiltonian(path, sheet="FMO", range=area), H)
    with pytest.raises(hd.InputError, match=r"2 tables.*set sheet"):
        hd.read_hamiltonian(path)
    sheet["E3"] = "=11/2"  # never computed
    book.save(path)
    with pytest.raises(hd.InputError, match="line 3: '=11/2'"):
        hd.read_hamiltonian(path, sheet="FMO", range="C3:E5")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(101_000_000))
    with pytest.raises(hd.InputError, match="unpacks to"):
        hd.read_hamiltonian(path, sheet="FMO")


def test_matlab_and_numpy_archives(tmp_path):
    arrays = {"H": H, "w": np.array([10, 20, 40]), "J": np.array([1.5, 2.5, 0.5])}
    np.savez(tmp_path / "all.npz", **arrays)
    scipy.io.savemat(tmp_path / "all.mat", arrays | {"H": scipy.sparse.csc_matrix(H)})
    for path in (tmp_path / "all.npz", tmp_path / "all.mat"):
        assert np.array_equal(hd.read_hamiltonian(path, variable="H"), H)
        assert hd.read_density(path, variable=["w", "J"], **SAME) == hd.Tabulated(arrays["w"], arrays["J"])
        with pytest.raises(hd.InputError, match="set variable"):
            hd.read_hamiltonian(path)
        path.write_bytes(path.read_bytes()[:150])
        with pytest.raises(hd.InputError, match=re.escape(path.name)):
            hd.read_hamiltonian(path, variable="H")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Energy (eV),J (eV)", "says eV, but unit is 'cm-1'"),
        ("# omega [cm^-1], J [meV]", "says cm-1 and meV"),
        ("time (fs),C(t)", "function of time"),
        ("Huang-Rhys,Energy (cm-1)", "frequency second"),
        ("w,J(w)/w", "suggests the convention 'J/w'"),
    ],
)
def test_a_header_that_disagrees(header, message, write):
    path = write(f"{header}\n10,1.5\n20,2.5\n40,0.5")
    with pytest.raises(hd.InputError, match=message):
        hd.read_density(path, **SAME)
    assert hd.read_density(path, **SAME, ignore_header=True) == hd.Tabulated([10, 20, 40], [1.5, 2.5, 0.5])


def test_the_unit_in_a_hamiltonians_header(write, model):
    write("# FMO in meV\n" + lines(H), "H.txt")
    with pytest.raises(hd.InputError, match="says meV"):
        model("'H.txt'")
    assert model("{ file = 'H.txt', unit = 'meV' }").hamiltonian == pytest.approx(8.065544 * H)


def test_modes_saved_as_two_rows(write):
    modes = hd.read_modes(write("36 70 117 173\n.01 .01 .0055 .008"), **SAME | {"convention": "huang_rhys"}, width=5)
    assert modes == hd.Modes([36, 70, 117, 173], [0.01, 0.01, 0.0055, 0.008], 5)


def test_a_density_for_each_site(write, model):
    expected = [hd.Tabulated([10, 20, 40], values) for values in ([1, 2, 1], [3, 4, 2])]
    write("w,first,second\n10,1,3\n20,2,4\n40,1,2", "J.csv")
    write("10 1\n20 2\n40 1", "J1.txt")
    write("10 3\n20 4\n40 2", "J2.txt")
    for source in ("file = 'J.csv', columns = 'each'", "file = 'J{site}.txt'"):
        density = f"{{ kind = 'table', convention = 'J', unit = 'cm-1', {source} }}"
        assert [bath.density for bath in model(density=density).baths] == expected
    with pytest.raises(hd.InputError, match="3 for the states"):
        model(H.tolist(), "{ kind = 'table', convention = 'J', unit = 'cm-1', file = 'J.csv', columns = 'each' }")


def test_molecular_dynamics_in_a_model_file(write, model):
    """Classically C(0) = 2 Λ k_BT, and k_BT is 208.51 cm⁻¹."""
    times = np.arange(0, 1, 0.002)
    write("t (ps),C\n" + lines(zip(times, 2 * 35 * 208.51 * np.exp(-((times / 0.05) ** 2)), strict=True), ","))
    density = "{ kind = 'correlation', file = 'table.txt', unit = 'cm-1', time_unit = 'ps' }"
    assert model(density=density).baths[0].density.reorganization == pytest.approx(35, rel=1e-3)
    with pytest.raises(hd.InputError, match="says ps"):
        model(density=density.replace("'ps'", "'fs'"))
    gaps = np.convolve(np.random.default_rng(0).normal(size=20_000), np.hanning(20))
    write(lines(12_400 + 120 * gaps[:, None] / gaps.std()))
    density = (
        model(density="{ kind = 'trajectory', file = 'table.txt', unit = 'cm-1', step = '2 fs' }").baths[0].density
    )
    assert density.reorganization == pytest.approx(120**2 / (2 * 208.51), rel=1e-2)


def test_a_list_of_states_is_no_coupling(model):
    with pytest.warns(hd.HeomdissWarning, match="a bath on each of these states"):
        assert model(coupling="[1, 2]").coupling_diagonal(0).tolist() == [1, 2]
    with pytest.raises(hd.InputError, match="a bath on each of these states"):
        model(H.tolist(), coupling="[1, 2]")
