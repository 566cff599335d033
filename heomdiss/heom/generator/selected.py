"""L on a set of elements: its principal submatrix, and the second-order action of the elements just outside."""

from functools import lru_cache

import numpy as np
import scipy

from ...baths.expansion import Block
from . import members
from ._element_kernels import RowWriter
from .elements import ElementSet, Steps
from .generator import Generator
from .sparse import SparseOperator


def build_selected(elements: ElementSet, steps: Steps, threads: int) -> Generator:
    lattice, inside = elements.lattice, steps.columns >= 0
    (own, free), brackets = lattice.free, lattice.ladders.brackets
    closure = _closure(elements, steps)
    most = np.zeros(len(lattice.distinct), int)
    np.maximum.at(most, lattice.types, elements.quanta.max(axis=0, initial=0))
    arrays = members.packed(lattice.distinct, most.tolist()) | {
        "bounds": elements.bounds,
        "offsets": elements.offsets + elements.rows.start,
        "pairs": elements.pairs,
        "quanta": elements.quanta,
        "member_counts": elements.members,
        "sizes": elements.sizes,
        "block_types": lattice.types,
        "own": own[elements.pairs] + np.column_stack([closure.real, -closure.imag, closure.imag, closure.real]),
        "free_starts": free.starts,
        "free_partners": free.partners,
        "free_values": free.values,
        "entry_partners": brackets.partners,
        "entry_values": brackets.values,
        "link_starts": np.searchsorted(steps.groups[inside], np.arange(len(elements.pairs) + 1)),
    }
    arrays |= {f"link_{name}": getattr(steps, name)[inside] for name in ("blocks", "kinds", "entries", "columns")}
    starts, columns, values = RowWriter(lattice.twins, arrays).write()
    rows = scipy.sparse.csr_array((len(elements.rows), elements.unknowns))
    rows.indptr, rows.indices, rows.data = starts, columns, values  # the constructor would widen the columns
    operator = SparseOperator.from_rows(rows, elements.rows, elements.team, threads)
    return Generator(operator, lattice.subsystem, elements.labels, elements.forces)


def _closure(elements: ElementSet, steps: Steps) -> np.ndarray:
    """By group, the complex rate that stands for the missing groups above it, which are eliminated adiabatically.

    That is Σ 𝒞 σᵀ (z + Γ)⁻¹ (s𝒞 + a𝒜), z being the group's own rate; it serves diagonal couplings. All terms of a bath
    enter together, so negative thermal terms never act without their positive partners. A sum that would still pump is
    dropped. 𝒞 is zero on populations, so the trace is conserved.
    """
    lattice, missing = elements.lattice, (steps.columns < 0) & (steps.kinds == members.UP)
    groups, blocks = steps.groups[missing], steps.blocks[missing]
    pairs, families = elements.pairs[groups], elements.families[groups]
    first, second = (
        lattice.diagonals[lattice.channels[blocks], side[pairs]] for side in (lattice.first, lattice.second)
    )
    damping = elements.quanta @ np.array([block.rates.real.mean() for block in lattice.blocks])
    rates, types = np.zeros(len(groups), complex), lattice.types[blocks]
    order = np.argsort(types.astype(np.int16), kind="stable")
    for block, chosen in zip(lattice.distinct, np.split(order, np.bincount(types).cumsum()), strict=False):
        difference, total = first[chosen] - second[chosen], first[chosen] + second[chosen]
        weight = 1 + elements.quanta[families[chosen], blocks[chosen]] / len(block.readout)
        # The missing group is broadened by those above it in turn, which keeps the rate finite for a static mode.
        decay = block.rates.real.mean()
        widened = np.sqrt((damping[families[chosen]] + decay) ** 2 + weight * block.strength * difference**2) - decay
        z = widened + 1j * lattice.gaps[pairs[chosen]]
        symmetric, antisymmetric, denominator = (np.polyval(polynomial, z) for polynomial in _transform(block))
        numerator = -weight * difference * (difference * symmetric + 1j * total * antisymmetric)
        rates[chosen] = numerator / np.where(denominator == 0, 1, denominator)
    real, imaginary = (np.bincount(groups, part, len(elements.pairs)) for part in (rates.real, rates.imag))
    return np.minimum(real, 0) + 1j * imaginary


@lru_cache(maxsize=1024)
def _transform(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numerators of σᵀ(z + Γ)⁻¹s and σᵀ(z + Γ)⁻¹a, and their denominator, by Faddeev and LeVerrier's recurrence."""
    size = len(block.readout)
    adjugate, rows, denominator = np.eye(size), [], [1.0]
    for power in range(1, size + 1):
        rows.append(block.readout @ adjugate)
        denominator.append(np.trace(block.generator @ adjugate) / power)
        adjugate = denominator[-1] * np.eye(size) - block.generator @ adjugate
    return np.array(rows) @ block.symmetric, np.array(rows) @ block.antisymmetric, np.array(denominator)
