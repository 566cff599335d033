"""The factors of the real, scaled hierarchy. ρ_n is divided by √(Π n_k! c_k^n_k), c_k being its block's strength."""

from typing import Any

import numpy as np
import scipy

from ...context import Context
from ...engines.interface import Engine
from .depth import Whole
from .fay import fay_factors
from .hierarchy import Links
from .subsystem import Subsystem
from .tensor import TensorOperator

# Seconds per product, from `tools/benchmark.py operator`: (each call, each auxiliary matrix, each link, each entry).
ASSEMBLED_COST = (8e-6, 7e-10, 4e-10, 1e-9)
TENSOR_COST = (1.9e-5, 5e-8, 3e-9, 2e-10)


def build_operator(whole: Whole, subsystem: Subsystem, form: str, engine: Engine, context: Context) -> TensorOperator:
    """This rank's rows, in the given `form`: "assembled", "tensor" or "auto"."""
    space, hierarchy = subsystem.space, whole.hierarchy
    links = hierarchy.links(context.team.share(hierarchy.size))
    damping = np.zeros(len(links.owned))
    for k, rate in enumerate(rate for _, block, _ in whole.blocks for rate in block.generator.diagonal()):
        damping += rate * links.occupations[:, k]
    identity = scipy.sparse.eye_array(space.size, format="csr")
    constant, varying = _markov_terms(whole, subsystem, links, damping)
    generator = sum(constant, subsystem.generator)
    local = [(-damping, identity), (np.ones(len(damping)), generator), *varying]
    tails = [
        (q, c.expansion)
        for q, c in zip(subsystem.couplings, whole.terms.channels, strict=True)
        if c.correction == "fay"
    ]
    if tails:
        local += fay_factors(engine, space, subsystem.hamiltonian, tails, damping)
    factors = _link_factors(whole, subsystem, identity)
    if form == "auto":
        entries = sum(count * factor.nnz for count, factor in zip(hierarchy.link_counts, factors, strict=True))
        form = cheaper_form(whole, entries + hierarchy.size * (generator.nnz + space.size))
    team, threads = context.team, context.threads
    return TensorOperator(hierarchy, links, space.size, local, factors, team, threads, form == "assembled")


def cheaper_form(whole: Whole, entries: float) -> str:
    counts = np.array([1, whole.hierarchy.size, sum(whole.hierarchy.link_counts), entries], float)
    return "assembled" if counts @ ASSEMBLED_COST < counts @ TENSOR_COST else "tensor"


def _link_factors(whole: Whole, subsystem: Subsystem, identity: Any) -> list[Any]:
    """One for each of the hierarchy's moves."""
    pairs = [pair for channel, block, _ in whole.blocks for pair in subsystem.moves(channel, block)]
    factors = [above for above, _ in pairs] + [below for _, below in pairs]
    if whole.hierarchy.mixing:
        generator = scipy.linalg.block_diag(*(block.generator for _, block, _ in whole.blocks))
        factors += [-generator[k, j] * identity for k, j in whole.hierarchy.mixing]
    for factor in factors:
        factor.eliminate_zeros()
    return factors


def _markov_terms(whole: Whole, subsystem: Subsystem, links: Links, damping: np.ndarray) -> tuple[list[Any], list[Any]]:
    """The white noise that all auxiliary matrices get, and the weighted terms that close the hierarchy's edge."""
    constant, varying = [], []
    for number, channel in enumerate(whole.terms.channels):
        if channel.correction == "none":
            continue
        doubles = subsystem.double_brackets[number]
        constant.append(channel.white_noise * doubles[0])
        if whole.by_importance:
            weights = _closure(whole, number, links, damping)
            varying += [pair for pair in zip(weights, doubles, strict=True) if pair[0].any()]
    return constant, varying


def _closure(whole: Whole, channel: int, links: Links, damping: np.ndarray) -> np.ndarray:
    """The weights of 𝒞² and 𝒞𝒜 with which a term acts at once where its next auxiliary matrix was cut off.

    A fast block is then white noise. For a slow decay, the missing matrix is eliminated adiabatically, which is worth
    about one more tier. Slow oscillations are left open.
    """
    weights, (_, lead, lead_cost), term = np.zeros((2, len(damping))), whole.blocks[0], 0
    for owner, block, cost in whole.blocks:
        missing, amplitudes = links.spare < cost, np.column_stack([block.symmetric, block.antisymmetric])
        if owner == channel and cost > 1.5 * lead_cost and block.speed > 2 * lead.speed:
            weights += np.outer(block.readout @ np.linalg.solve(block.generator, amplitudes), missing)
        elif owner == channel and len(block.readout) == 1 and block.noise_integral > 0:
            quanta = links.occupations[:, term] + 1.0
            # The second term keeps the weight finite for a nearly static mode.
            rate = np.sqrt(
                (damping + block.speed) ** 2 + quanta * block.strength * whole.terms.channels[channel].spread ** 2
            )
            weights += np.outer(block.readout @ amplitudes, missing * quanta / rate)
        term += len(block.readout)
    return weights
