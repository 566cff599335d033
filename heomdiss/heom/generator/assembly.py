"""The factors of the real, scaled hierarchy. ρ_n is divided by √(Π n_k! c_k^n_k), c_k being its block's strength."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...baths.expansion import Block
from ...context import Context
from ...engines.interface import Engine
from .fay import fay_factors
from .hierarchy import Links
from .plan import Plan
from .space import Space
from .tensor import TensorOperator

# Seconds per product, from `tools/benchmark.py operator`: (each call, each auxiliary matrix, each link, each entry).
ASSEMBLED_COST = (8e-6, 7e-10, 4e-10, 1e-9)
TENSOR_COST = (1.9e-5, 5e-8, 3e-9, 2e-10)


@dataclass(frozen=True, eq=False)
class Subsystem:
    """What each auxiliary matrix describes: the bare subsystem, or the subsystem with a probe."""

    space: Space
    hamiltonian: np.ndarray
    couplings: list[np.ndarray]  # by channel
    _moves: dict[tuple[int, Block], list[tuple[Any, Any]]] = field(default_factory=dict)

    @cached_property
    def generator(self) -> Any:
        return self.space.brackets(self.hamiltonian)[0]

    @cached_property
    def brackets(self) -> list[tuple[Any, Any]]:
        """𝒞 and 𝒜 of each channel."""
        return [self.space.brackets(coupling) for coupling in self.couplings]

    @cached_property
    def double_brackets(self) -> list[tuple[Any, Any]]:
        """𝒞² and 𝒞𝒜 of each channel."""
        return [(commutator @ commutator, commutator @ anticommutator) for commutator, anticommutator in self.brackets]

    def moves(self, channel: int, block: Block) -> list[tuple[Any, Any]]:
        """For each term of a block, the factors on the auxiliary matrices above and below."""
        if (channel, block) not in self._moves:
            commutator, anticommutator = self.brackets[channel]
            root = np.sqrt(block.strength) / np.linalg.norm(block.readout)
            self._moves[channel, block] = [
                (readout * root * commutator, s / root * commutator + a / root * anticommutator)
                for readout, s, a in zip(block.readout, block.symmetric, block.antisymmetric, strict=True)
            ]
        return self._moves[channel, block]


def bare_subsystem(plan: Plan) -> Subsystem:
    key, shared = ("subsystem", plan.truncation.poles), plan.physics.shared
    if key not in shared:
        couplings = [channel.coupling for channel in plan.channels]
        shared[key] = Subsystem(Space(len(plan.hamiltonian)), plan.hamiltonian, couplings)
    return shared[key]


def build_operator(plan: Plan, subsystem: Subsystem, form: str, engine: Engine, context: Context) -> TensorOperator:
    """This rank's rows, in the given `form`: "assembled", "tensor" or "auto"."""
    space, hierarchy = subsystem.space, plan.hierarchy
    links = hierarchy.links(context.team.share(hierarchy.size))
    damping = np.zeros(len(links.owned))
    for k, rate in enumerate(rate for _, block, _ in plan.blocks for rate in block.generator.diagonal()):
        damping += rate * links.occupations[:, k]
    identity = scipy.sparse.eye_array(space.size, format="csr")
    constant, varying = _markov_terms(plan, subsystem, links, damping)
    generator = sum(constant, subsystem.generator)
    local = [(-damping, identity), (np.ones(len(damping)), generator), *varying]
    tails = [(q, c.expansion) for q, c in zip(subsystem.couplings, plan.channels, strict=True) if c.correction == "fay"]
    if tails:
        local += fay_factors(engine, space, subsystem.hamiltonian, tails, damping)
    factors = _link_factors(plan, subsystem, identity)
    if form == "auto":
        entries = sum(count * factor.nnz for count, factor in zip(hierarchy.link_counts, factors, strict=True))
        form = cheaper_form(plan, entries + hierarchy.size * (generator.nnz + space.size))
    team, threads = context.team, context.threads
    return TensorOperator(hierarchy, links, space.size, local, factors, damping, team, threads, form == "assembled")


def cheaper_form(plan: Plan, entries: float) -> str:
    counts = np.array([1, plan.hierarchy.size, sum(plan.hierarchy.link_counts), entries], float)
    return "assembled" if counts @ ASSEMBLED_COST < counts @ TENSOR_COST else "tensor"


def _link_factors(plan: Plan, subsystem: Subsystem, identity: Any) -> list[Any]:
    """One for each of the hierarchy's moves."""
    pairs = [pair for channel, block, _ in plan.blocks for pair in subsystem.moves(channel, block)]
    factors = [above for above, _ in pairs] + [below for _, below in pairs]
    if plan.hierarchy.mixing:
        generator = scipy.linalg.block_diag(*(block.generator for _, block, _ in plan.blocks))
        factors += [-generator[k, j] * identity for k, j in plan.hierarchy.mixing]
    for factor in factors:
        factor.eliminate_zeros()
    return factors


def _markov_terms(plan: Plan, subsystem: Subsystem, links: Links, damping: np.ndarray) -> tuple[list[Any], list[Any]]:
    """The white noise that all auxiliary matrices get, and the weighted terms that close the hierarchy's edge."""
    constant, varying = [], []
    for number, channel in enumerate(plan.channels):
        if channel.correction == "none":
            continue
        expansion, doubles = channel.expansion, subsystem.double_brackets[number]
        constant.append((expansion.remainder - (expansion.tail_coefficients / expansion.tail_rates).sum()) * doubles[0])
        if plan.truncation.truncation == "importance":
            weights = _closure(plan, number, links, damping)
            varying += [pair for pair in zip(weights, doubles, strict=True) if pair[0].any()]
    return constant, varying


def _closure(plan: Plan, channel: int, links: Links, damping: np.ndarray) -> np.ndarray:
    """The weights of 𝒞² and 𝒞𝒜 with which a term acts at once where its next auxiliary matrix was cut off.

    A fast block is then white noise. For a slow decay, the missing matrix is eliminated adiabatically, which is worth
    about one more tier. Slow oscillations are left open.
    """
    weights, (_, lead, lead_cost), term = np.zeros((2, len(damping))), plan.blocks[0], 0
    for owner, block, cost in plan.blocks:
        missing, amplitudes = links.spare < cost, np.column_stack([block.symmetric, block.antisymmetric])
        if owner == channel and cost > 1.5 * lead_cost and block.speed > 2 * lead.speed:
            weights += np.outer(block.readout @ np.linalg.solve(block.generator, amplitudes), missing)
        elif owner == channel and len(block.readout) == 1 and block.noise_integral > 0:
            quanta = links.occupations[:, term] + 1.0
            # The second term keeps the weight finite for a nearly static mode.
            rate = np.sqrt((damping + block.speed) ** 2 + quanta * block.strength * plan.channels[channel].spread ** 2)
            weights += np.outer(block.readout @ amplitudes, missing * quanta / rate)
        term += len(block.readout)
    return weights
