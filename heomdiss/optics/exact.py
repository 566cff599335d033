"""Line shapes by HEOM. The hierarchy is chosen for the mean Hamiltonian, whose lines are the sharpest."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..context import Context
from ..errors import AccuracyWarning, InputError, warn
from ..heom.generator.physics import Physics
from ..heom.method import HEOM
from ..heom.observables.equilibrium import sharing_error
from ..heom.observables.lines import LineSolution, line_shape
from ..heom.observables.work import Lines
from ..heom.prepared import prepare
from ..problem import Problem
from ..thermal_start import gibbs
from .manifold import Question

WINDOW = 100  # in units of 1/bandwidth: over so long a time the baths' expansions are judged


def exact_lines(question: Question, method: HEOM, context: Context) -> tuple[np.ndarray, dict[str, Any]]:
    """The intensity, summed over each batch of samples, and the stats."""
    if method.probe is not None:
        raise InputError("the method has a probe, which an optical spectrum does not use: leave it out.")
    manifold, model = question.manifold, question.manifold.model(with_ground=True)

    if model.size > 2 and method.truncation == "auto" and method.request().may_select:
        method = replace(method, truncation="adaptive")  # most of a whole hierarchy has no part in a line shape

    def lines_of(shifts: np.ndarray) -> Lines:
        emitter = (
            np.pad(gibbs(manifold.hamiltonian + np.diag(shifts), manifold.temperature), (0, 1))
            if question.emits
            else None
        )
        return Lines(np.pad(manifold.dipoles, ((0, 0), (0, 1))), question.omega, question.blur, emitter)

    physics, coherent = Physics(model), np.full((model.size,) * 2, 1 / model.size)
    times = np.geomspace(0.3, WINDOW, 24) / (physics.bandwidth * model.unit_system.time)
    search = prepare(
        Problem(model, coherent, times, None, False), method, context, physics, lines_of(0 * manifold.states)
    )
    trial = search.run()
    assert isinstance(trial.solution, LineSolution)
    error, effort, sums = search.error(trial), trial.solution.effort, trial.solution.intensity[None]
    if trial.solution.remnant > method.tolerance:
        warn(
            "a line is narrower than the longest propagation resolves, and was widened: add disorder or a lifetime.",
            AccuracyWarning,
        )
    elif search.free and not error <= method.tolerance:
        reason = search.budget.obstacle or "the fit of the spectral density limits it."
        warn(
            f"HEOM reached an error of {error:.1e}, not the tolerance {method.tolerance:.1e}: {reason}", AccuracyWarning
        )
    if question.ensemble.count > 1:
        generator, sums = (
            search.trials.generator(trial.cut),
            np.zeros((len(question.ensemble.bounds) - 1, len(question.omega))),
        )
        for sample in context.bar("disorder", None, "sample", range(question.ensemble.count)):
            shifts = question.ensemble.energies[:, sample]
            work = replace(search.work, lines=lines_of(shifts), context=context.within(context.team))
            shifted = generator.plus(physics.space.brackets(np.diag(np.r_[shifts, 0]))[0])
            sums[question.ensemble.batch_of(sample)] += line_shape(
                work, shifted, search.trials.terms(trial.cut.series).memory
            )[0]
    errors = {"hierarchy": error}
    if question.emits:
        errors["start"] = sharing_error(manifold.model(with_ground=False), None, method.tolerance)
    return sums, {"errors": errors, "depth": effort.depth, "terms": trial.cut.series.terms, "unknowns": effort.unknowns}
