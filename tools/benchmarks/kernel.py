"""One product with the Liouvillian: against the machine's limits, and the two forms against each other."""

import itertools
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.optimize

import heomdiss as hd
from heomdiss.engines.blocks import aligned_zeros
from heomdiss.heom.generator.assembly import ASSEMBLED_COST, TENSOR_COST

from .harness import measure, require_agreement, show
from .models import aggregate, dimer, fmo, lhcii, pigments


def _fastest(action: Callable[[], object]) -> float:
    once = timeit.timeit(action, number=2) / 2
    count = max(1, int(0.02 / once))
    return min(timeit.repeat(action, number=count, repeat=7)) / count


def bandwidth(threads: int) -> float:
    """Bytes a second, read and written, in a += b on arrays far larger than the cache."""
    pairs = [np.ones((2, 40_000_000 // threads)) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        return 24 * 40e6 / _fastest(lambda: list(pool.map(lambda pair: np.add(*pair, out=pair[0]), pairs)))


def _arithmetic() -> float:
    matrix = np.ones((1500, 1500))
    return 2 * 1500**3 / _fastest(lambda: matrix @ matrix)


def _product(model: hd.Model, method: hd.HEOM) -> tuple[dict[str, float], list[float]]:
    """Seconds for each form, through PETSc; and the counts of calls, auxiliary matrices, links and entries."""
    liouvillian, seconds, answers = hd.Liouvillian(model, method), {}, []
    operator = liouvillian._operator
    vector, out = np.random.default_rng(0).normal(size=(2, operator.size))
    forms = {"assembled": {"assembled": True}, "tensor": {"assembled": False}}
    for name, changes in (forms | {"portable": {"assembled": False, "wide_vectors": False}}).items():
        with liouvillian._engine.system(replace(operator, **changes)) as system:
            seconds[name] = _fastest(partial(system.apply, vector, out))
        answers.append(out.copy())
    if np.ptp(answers, axis=0).max() > 1e-12 * np.abs(out).max():
        require_agreement(answers[:-1], answers[-1], 0)
    return seconds, [1, operator.hierarchy.size, len(operator.links.sources), operator.assemble().nnz]


def rates() -> None:
    """FMO. Bytes are the least that must move: x, y and 16 for each link. Each entry of L counts 2 operations."""
    for cores in (1, 2):
        limits = bandwidth(cores), measure(_arithmetic, cores=cores, repeats=1).answer
        show(f"machine, {cores} cores", f"{limits[0] / 1e9:.1f} GB/s, {limits[1] / 1e9:.0f} GFLOP/s in DGEMM")
        for depth, terms in ((6, 0), (7, 1)):
            run = partial(_product, fmo(), hd.HEOM(depth=depth, terms=terms))
            seconds, (_, matrices, links, entries) = measure(run, cores=cores, repeats=1).answer
            achieved = np.array([16 * (49 * matrices + links), 2 * entries]) / seconds["tensor"]
            shares = "{:.0%} of bandwidth, {:.0%} of DGEMM".format(*achieved / limits)
            others = ", ".join(f"{name} {seconds[name] / seconds['tensor']:.1f}×" for name in ("assembled", "portable"))
            show(f"  {49 * matrices:,} unknowns", f"{1e3 * seconds['tensor']:.3g} ms, {shares}; time {others}")


def _in_lanes(model: hd.Model, elements: int, lanes: int) -> tuple[float, int, int]:
    operator = hd.Liouvillian(model, hd.HEOM(elements=elements, terms=1))._operator.in_lanes(lanes)
    vector, out = aligned_zeros(2, operator.size)
    vector[:] = 1
    return _fastest(partial(operator.apply, vector, vector[:0], out)), operator.count, len(operator.values)


def lanes() -> None:
    """Selected elements, 2 cores. Bytes are the least that must move: x, y and 12 for each entry."""
    limits = bandwidth(2), measure(_arithmetic, cores=2, repeats=1).answer
    show("machine, 2 cores", f"{limits[0] / 1e9:.1f} GB/s, {limits[1] / 1e9:.0f} GFLOP/s in DGEMM")
    for label, model, elements, count in (
        ("LHCII", lhcii(), 60_000, 1),
        ("LHCII", lhcii(), 60_000, 16),
        ("96 pigments", pigments(96), 100_000, 32),
    ):
        seconds, rows, entries = measure(partial(_in_lanes, model, elements, count), cores=2, repeats=1).answer
        achieved = np.array([16 * rows * count + 12 * entries, 2 * entries * count]) / seconds
        shares = "{:.0%} of bandwidth, {:.0%} of DGEMM".format(*achieved / limits)
        show(
            f"{label}, {count} lanes",
            f"{rows:,} rows of {entries / rows:.0f} entries: {1e3 * seconds:.3g} ms, {shares}",
        )


def _all_products() -> list[tuple[dict[str, float], list[float]]]:
    dense = hd.Model(fmo().hamiltonian, [hd.Bath(hd.Drude(35, 106), np.ones((7, 7)))], 300, units="cm-1")
    oscillating = hd.Model([[1, 0.25], [0.25, -1]], [hd.Bath(hd.Brownian(0.25, 2, 0.25), [1, -1])], 1)
    depths = {dimer(): (3, 10, 30, 60), oscillating: (5, 15, 30), aggregate(3): (2, 5, 9), fmo(): (1, 2, 3, 4)}
    depths |= {dense: (3, 10, 25), aggregate(20): (1, 2)}
    pairs = itertools.chain.from_iterable(itertools.product([model], values) for model, values in depths.items())
    return [_product(model, hd.HEOM(depth=depth, terms=1 + (model.size == 2))) for model, depth in pairs]


def costs() -> None:
    """Seconds for each call, auxiliary matrix, link and entry, fitted to many hierarchies; one core."""
    runs = measure(_all_products, repeats=1).answer
    counts = np.array([counts for _, counts in runs], float)
    seconds = np.array([[run[name] for run, _ in runs] for name in ("assembled", "tensor")])
    for name, times in zip(("assembled", "tensor"), seconds, strict=True):
        fitted = scipy.optimize.nnls(counts / times[:, None], np.ones(len(runs)))[0]
        show(name, ", ".join(f"{value:.2g}" for value in fitted))
    chosen = np.where(counts @ ASSEMBLED_COST < counts @ TENSOR_COST, *seconds)
    show(
        "the automatic choice", f"takes at most {(chosen / seconds.min(axis=0)).max():.2f} times the faster form's time"
    )
