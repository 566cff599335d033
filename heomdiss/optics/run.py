"""Check, dispatch, return."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import validate
from ..context import Context
from ..engines import get_engine
from ..errors import noted_warnings
from ..heom.method import HEOM
from ..methods import CHOICE, Method
from ..model import Model
from ..parallel import team_for
from ..resources import memory_per_rank, serial_blas, thread_count
from ..result import relative_difference
from ..units import in_units, quantities
from ..version import __version__
from .cumulant import cumulant_lines
from .exact import exact_lines
from .manifold import Manifold, Question
from .spectrum import Spectrum

SAMPLES = 200


def absorption(
    model: Model,
    dipoles: Any,
    frequencies: Any,
    *,
    method: Method | None = None,
    disorder: Any = 0.0,
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool | None = None,
    comm: Any = None,
) -> Spectrum:
    """A(ω) = (1/π) Re ∫₀^∞ exp(iωt) ⟨μ(t) · μ⟩ dt, averaged over orientations, so that ∫ A dω = Σ|μ|².

    The model's states are the excited ones. The ground state lies at energy 0 and couples to no bath. Lindblad
    operators widen the lines, and a drive is left out.

    dipoles    a number or a vector for each state
    method     by default `HEOM()`; the fast theories give their cumulant line shapes
    disorder   the standard deviation of each state's energy, as one number or a list, averaged over `samples`
    """
    return _spectrum("absorption", model, dipoles, frequencies, method, (disorder, samples, seed), progress, comm)


def fluorescence(
    model: Model,
    dipoles: Any,
    frequencies: Any,
    *,
    method: Method | None = None,
    disorder: Any = 0.0,
    samples: int = SAMPLES,
    seed: int = 0,
    progress: bool | None = None,
    comm: Any = None,
) -> Spectrum:
    """As `absorption`, from the joint equilibrium of the excited states and the baths. ∫ F dω is ⟨μ · μ†⟩ there."""
    return _spectrum("fluorescence", model, dipoles, frequencies, method, (disorder, samples, seed), progress, comm)


def make_question(kind: str, model: Any, dipoles: Any, frequencies: Any, disorder: tuple[Any, Any, Any]) -> Question:
    if not isinstance(model, Model):
        raise validate.bad("model", model, "give a Model")
    omega = validate.vector("frequencies", quantities("frequencies", frequencies, "energy", model.units))
    manifold = Manifold.of(model, dipoles)
    return Question(manifold, omega - manifold.centre, kind == "fluorescence", *manifold.disorder(*disorder))


def _spectrum(
    kind: str,
    model: Model,
    dipoles: Any,
    frequencies: Any,
    method: Method | None,
    disorder: tuple[Any, Any, Any],
    progress: bool | None,
    comm: Any,
) -> Spectrum:
    started, team = time.perf_counter(), team_for(comm)
    with team.failing_together(), noted_warnings() as noted:
        question, method = make_question(kind, model, dipoles, frequencies, disorder), method or HEOM()
        if not isinstance(method, Method):
            raise validate.bad("method", method, f"give {CHOICE}")
        method, context = (
            in_units(method, model.units),
            Context(team, thread_count(team), memory_per_rank(team), progress),
        )
        if isinstance(method, HEOM):
            get_engine(method.engine, team)
        with serial_blas():
            sums, stats = (
                exact_lines(question, method, context)
                if isinstance(method, HEOM)
                else cumulant_lines(question, method, context)
            )
    ensemble = question.ensemble
    intensity = sums.sum(axis=0) / ensemble.count
    if ensemble.count > 1:
        spread = ensemble.standard_error(sums / np.diff(ensemble.bounds)[:, None])
        stats["errors"]["sampling"] = relative_difference(intensity + spread, intensity)
    stats |= {"settings": asdict(method), "samples": ensemble.count, "seed": disorder[2], "warnings": noted}
    stats |= {"disorder": quantities("disorder", disorder[0], "energy", model.units)}
    stats |= {"seconds": time.perf_counter() - started, "version": __version__}
    return Spectrum(
        kind=kind,
        method=method.label.replace("-D", "").partition("+")[0],
        model=model.undriven(),
        dipoles=validate.array("dipoles", dipoles),
        frequencies=validate.vector("frequencies", quantities("frequencies", frequencies, "energy", model.units)),
        intensity=intensity,
        error=sum(stats["errors"].values()),
        stats=stats,
    )
