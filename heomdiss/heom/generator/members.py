"""The ways to share some quanta among the terms of one block, and the moves of the hierarchy between them."""

import itertools
import math
from functools import cache, lru_cache

import numpy as np

from ...baths.expansion import Block

UP, DOWN, WITHIN = range(3)
Row = list[tuple[int, float, float]]  # (member, weight of 𝒞, weight of 𝒜); within a block, of the identity


def member_count(terms: int, quanta: int) -> int:
    return math.comb(quanta + terms - 1, quanta)


@cache
def _members(terms: int, quanta: int) -> dict[tuple[int, ...], int]:
    choices = itertools.combinations_with_replacement(range(terms), quanta)
    return {tuple(choice.count(term) for term in range(terms)): index for index, choice in enumerate(choices)}


def _moved(member: tuple[int, ...], lowered: int, raised: int) -> int:
    moved = tuple(count - (term == lowered) + (term == raised) for term, count in enumerate(member))
    return _members(len(member), sum(moved))[moved]


@lru_cache(maxsize=4096)
def moves(block: Block, quanta: int) -> tuple[list[Row], list[Row], list[Row]]:
    """For each member, what it reads above, below and beside itself."""
    terms, scale = range(len(block.readout)), block.scale
    up, down, within = [], [], []
    for n in _members(len(terms), quanta):
        held = [k for k in terms if n[k]]
        up.append(
            [(_moved(n, -1, j), math.sqrt(n[j] + 1) * block.readout[j] * scale, 0.0) for j in terms if block.readout[j]]
        )
        roots = np.sqrt(n) / scale
        down.append(
            [(_moved(n, k, -1), roots[k] * block.symmetric[k], roots[k] * block.antisymmetric[k]) for k in held]
        )
        links = [(k, j) for k in held for j in terms if block.generator[k, j]]
        within.append(
            [(_moved(n, k, j), -block.generator[k, j] * math.sqrt(n[k] * (n[j] + (k != j))), 0.0) for k, j in links]
        )
    return up, down, within


def packed(blocks: list[Block], most: list[int]) -> dict[str, np.ndarray]:
    """The moves of each block, with up to `most` quanta, as the arrays that the row writer reads."""
    tables, rows = np.zeros((len(blocks), max(most, default=0) + 1, 3), np.int64), list[Row]()
    for number, block in enumerate(blocks):
        for quanta in range(most[number] + 1):
            for kind, table in enumerate(moves(block, quanta)):
                tables[number, quanta, kind] = len(rows)
                rows += table
    entries = np.array([entry for row in rows for entry in row], float).reshape(-1, 3)
    return {
        "tables": tables,
        "table_starts": np.cumsum([0, *map(len, rows)], dtype=np.int64),
        "table_columns": entries[:, 0].astype(np.int32),
        "table_values": np.ascontiguousarray(entries[:, 1:]),
    }
