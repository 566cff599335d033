"""One random model: what heomdiss claims of its error, against the truth."""

import signal
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np
from qutip.solver.integrator import IntegratorException

import heomdiss as hd

from .models import Case, draw
from .references import Outputs, cumulant, qutip_sequence

TOLERANCE = 1e-3
CONVERGED = 1e-4  # the last change of a reference
TIGHTER = 20


@dataclass(frozen=True)
class Verdict:
    """`reference` is "cumulant", "qutip", "own" or "none"; `uncertainty` is the reference's."""

    seed: int
    kind: str
    seconds: float
    failure: str | None = None
    warned: bool = False
    claimed: float = np.nan
    true_error: float = np.nan
    uncertainty: float = 0.0
    reference: str = "none"


class OutOfTime(BaseException):
    pass


@contextmanager
def within(seconds: float) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise OutOfTime

    previous = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def _distance(ours: Outputs, theirs: Outputs) -> float:
    pairs = [(a, b) for a, b in zip(ours, theirs, strict=True) if b is not None]
    return max(float(np.abs(a - b).max() / np.abs(b).max()) for a, b in pairs)


def _solve(case: Case, tolerance: float) -> tuple[hd.Result, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        method = hd.HEOM(tolerance=tolerance, engine="scipy")
        result = hd.solve(case.model, method, initial=case.initial, times=case.times, progress=False)
    return result, any(warning.category is hd.AccuracyWarning for warning in caught)


def _reference(case: Case, result: hd.Result, seconds: float) -> tuple[str, Outputs | None, float]:
    if case.dephases_only:
        return "cumulant", cumulant(case.model, case.initial, case.times), 1e-6
    with suppress(OutOfTime, RuntimeError, IntegratorException), within(seconds / 4), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ratio, previous = np.ptp(np.linalg.eigvalsh(case.model.hamiltonian)) / case.model.temperature, None
        start = max(2, int(0.6 * result.stats["depth"])), int(0.7 * np.sqrt(ratio) + 0.3)
        for outputs in (
            qutip_sequence(case.model, case.initial, case.times, *start) if case.model.baths[0].density.poles() else ()
        ):
            if previous is not None and (change := _distance(previous, outputs)) < CONVERGED:
                return "qutip", outputs, change
            previous = outputs
    with suppress(OutOfTime, hd.HeomdissError), within(seconds / 2):
        tight = _solve(case, TOLERANCE / TIGHTER)[0]
        return "own", (tight.density_matrices, tight.steady_density_matrix), tight.error
    return "none", None, 0.0


def judge(seed: int, seconds: float, reference_seconds: float | None = None) -> Verdict:
    """A run that takes more than `seconds` of processor time counts as a failure."""
    case, started = draw(seed), time.perf_counter()
    try:
        with within(seconds):
            result, warned = _solve(case, TOLERANCE)
    except (OutOfTime, Exception) as error:
        failure = "out of time" if isinstance(error, OutOfTime) else f"{type(error).__name__}: {error}"
        return Verdict(seed, case.kind, time.perf_counter() - started, failure)
    verdict = Verdict(seed, case.kind, time.perf_counter() - started, None, warned, result.error)
    name, reference, uncertainty = _reference(case, result, reference_seconds or seconds)
    if reference is None:
        return verdict
    true_error = _distance((result.density_matrices, result.steady_density_matrix), reference)
    return replace(verdict, true_error=true_error, uncertainty=uncertainty, reference=name)
