"""Each message names the field and the value, and ends with a fix. Sizes are refused before anything is allocated."""

import re
import tracemalloc

import numpy as np
import pytest
from models import dimer, fmo
from programs import run, script

import heomdiss as hd
from heomdiss.resources import cgroup_limit

DRUDE = hd.Drude(0.2, 0.5)
H = [[1, 0.2], [0.2, 0]]


def solve(method=None, **arguments):
    return hd.solve(dimer(), method or hd.HEOM(), **{"initial": 0} | arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hd.Model([[1, 0.2], [0.3, 0]], [], 1), r"hamiltonian is not Hermitian: element \[0, 1\].*0.2.*0.3"),
        (lambda: hd.Model([[1j]], [], 1), "make it real"),
        (lambda: hd.Model([[1, 2, 3], [2, 1, 3]], [], 1), r"hamiltonian has shape \(2, 3\)"),
        (lambda: hd.Model([[1, 2], [2]], [], 1), "rows of equal length"),
        (lambda: hd.Model([[1, np.nan], [np.nan, 0]], [], 1), r"hamiltonian\[0, 1\] is nan"),
        (lambda: hd.Model("H.txt", [], 1), "hamiltonian is 'H.txt'"),
        (lambda: hd.Model(H, [], -1), "temperature is -1"),
        (lambda: hd.solve(dimer(temperature=0), hd.HEOM(expansion="pade"), initial=0), "temperature is 0"),
        (lambda: hd.HEOM(depth=3, elements=500), "depth=3 needs a whole hierarchy"),
        (lambda: hd.Model(H, [], np.inf), "temperature is inf"),
        (lambda: hd.Model(H, [], 1, units="ev"), "did you mean 'eV'"),
        (lambda: hd.Model(H, [], 1, energies="vertcal"), "did you mean 'vertical'"),
        (lambda: hd.Model(H, [], 1, states=["a", "a"]), "its own name"),
        (lambda: hd.Model(H, [DRUDE], 1), r"baths\[0\] is Drude"),
        (lambda: hd.Model(H, [hd.Bath(DRUDE, 2)], 1), r"baths\[0\].coupling is 2"),
        (lambda: hd.Model(H, [hd.Bath(DRUDE, [1, 0, 0])], 1), r"coupling has shape \(3,\)"),
        (lambda: hd.Bath(DRUDE, [[0, 1], [0, 0]]), "coupling is not Hermitian"),
        (lambda: hd.Bath(DRUDE, -1), "coupling is -1"),
        (lambda: hd.Bath(DRUDE, 0, temperature=-3), "temperature is -3"),
        (lambda: hd.Bath(0.2, 0), "density is 0.2"),
        (lambda: hd.Drude(-0.2, 0.5), "reorganization is -0.2"),
        (lambda: hd.Drude(0.2, 0), "cutoff is 0"),
        (lambda: hd.Brownian(0.2, 1, -1), "damping is -1"),
        (lambda: hd.Ohmic(0.2, 1, 0), "exponent is 0"),
        (lambda: hd.Tabulated([1, 2, 3], [1, 2]), "3 entries but values has 2"),
        (lambda: hd.Tabulated([1, 2, 3], [-1, -2, -1]), "area is negative"),
        (lambda: hd.TSS(0.2, eta=1), "eta is 1"),
        (lambda: hd.TSS(0.2, samples=0), "samples is 0"),
        (lambda: hd.MQME(tss=0.2), "tss is 0.2"),
        (lambda: hd.HEOM(depth=2.5), "depth is 2.5"),
        (lambda: hd.HEOM(tolerance=0), "tolerance is 0"),
        (lambda: hd.HEOM(correction="fey"), "did you mean 'fay'"),
        (lambda: hd.Probe(coverage=1), "coverage is 1"),
        (lambda: solve("heom"), "method is 'heom'"),
        (lambda: solve(initial=2), "initial is 2"),
        (lambda: solve(initial="3"), "initial is '3'"),
        (lambda: solve(initial=[0.5, 0.6]), "sum to 1"),
        (lambda: solve(initial=[1.5, -0.5]), "lowest eigenvalue of initial is -0.5"),
        (lambda: solve(initial=[[0.5, 0.9], [0.9, 0.5]]), "lowest eigenvalue of initial is -0.4"),
        (lambda: solve(initial=np.eye(2)), "trace of initial is 2"),
        (lambda: solve(times=[0, 2, 1]), r"times\[2\] is 1.0: it follows 2"),
        (lambda: solve(times=[-1, 0]), r"times\[0\] is -1"),
        (lambda: solve(frequencies=[1, np.nan]), r"frequencies\[1\] is nan"),
        (lambda: solve(steady=False), "nothing is asked for"),
        (lambda: solve(times=[1], e_ops=np.eye(3)), r"e_ops\[0\] has shape"),
        (lambda: solve(max_memory="lots"), "max_memory is 'lots'"),
        (lambda: solve(checkpoint="saved.h5"), r"give Checkpoint\(path\)"),
        (lambda: solve(hd.HEOM(probe=hd.Probe()), frequencies=[0, 1]), "lowest of frequencies is 0"),
        (lambda: solve(hd.MQME(tss=hd.TSS([0.2] * 3))), "each of the 2 baths"),
        (lambda: hd.compare(solve(hd.MQME(), times=[1]), solve(hd.MQME(), times=[2])), "different times"),
    ],
)
def test_messages(build, message):
    with pytest.raises(hd.InputError, match=message) as caught:
        build()
    assert re.search(r"[:;] \S+.*\.$", str(caught.value)) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("method", "limit", "message"),
    [
        (hd.HEOM(depth=10, terms=2), "1000 TB", r"2.17e\+09 unknowns, overflows 32-bit indices: lower depth"),
        (hd.HEOM(depth=5000, terms=200), None, "overflows 32-bit"),
        (hd.HEOM(depth=8, terms=1), "1 GB", r"needs about .* GB of memory per rank, but 1.0 GB is allowed"),
        (hd.MQME(tss=hd.TSS(20, samples=10**8)), "1 GB", "fewer samples"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_allocated(method, limit, message):
    model = fmo()
    hd.solve(dimer(), hd.HEOM(depth=1, terms=0), initial=0)  # so that imports are not counted
    tracemalloc.start()
    with pytest.raises(hd.SizeError, match=message):
        hd.solve(model, method, initial=0, times=[0, 100], max_memory=limit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


def test_ulimit_is_respected_and_can_be_overridden():
    code = """
import resource, psutil, pytest, heomdiss as hd
from models import fmo
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, resource.RLIM_INFINITY))
with pytest.raises(hd.SizeError):
    hd.estimate(fmo(), hd.HEOM(depth=7, terms=1))
print(hd.estimate(fmo(), hd.HEOM(depth=7, terms=1), max_memory="50 GB").unknowns)
"""
    done = run(script(code))
    assert done.stdout.strip() == str(116_280 * 49), done.stderr


@pytest.mark.parametrize(
    ("line", "folder", "name"),
    [("0::/job/step", "", "memory.max"), ("4:memory:/job/step", "memory", "memory.limit_in_bytes")],
)
def test_the_tightest_cgroup_cap_counts(line, folder, name, tmp_path):
    (tmp_path / "cgroup").write_text(f"1:cpu:/other\n{line}\n")
    (step := tmp_path / folder / "job/step").mkdir(parents=True)
    for place, cap in ((step, "max"), (step.parent, "2000"), (step.parent.parent, "3000")):
        (place / name).write_text(cap + "\n")
    assert cgroup_limit(tmp_path / "cgroup", tmp_path) == 2000
