"""Lindblad operators: traps, decay and pumps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from . import validate
from .errors import InputError
from .units import quantity


@dataclass(frozen=True)
class Jump:
    """The Lindblad operator √rate |target⟩⟨source|. States are indices or names.

    `rate` is an energy ħγ in the model's unit, or text such as "1 ps" (a lifetime) or "2 ps-1".
    """

    source: int | str
    target: int | str
    rate: float | str


def checked_operators(c_ops: Any, size: int, units: str, index_of: Callable[[str, Any], int]) -> dict[str, np.ndarray]:
    """By name, from one operator, a list or a dict."""
    if c_ops is None:
        return {}
    if not isinstance(c_ops, Mapping):
        listed = c_ops if isinstance(c_ops, list | tuple) else [c_ops]
        c_ops = {f"operator {number}": item for number, item in enumerate(listed, 1)}
    operators = {}
    for name, item in c_ops.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise validate.bad("a key of c_ops", name, "give printable text")
        field = f"c_ops[{name!r}]"
        if isinstance(item, Jump):
            rate = validate.non_negative(f"{field}.rate", quantity(f"{field}.rate", item.rate, "rate", units))
            source, target = index_of(f"{field}.source", item.source), index_of(f"{field}.target", item.target)
            item = np.zeros((size, size))
            item[target, source] = np.sqrt(rate)
        operators[name] = validate.array(field, item)
        if operators[name].shape != (size, size):
            raise InputError(f"{field} has shape {operators[name].shape}: give an operator on {size} states.")
    return operators


def adjoint_action(operator: np.ndarray, observable: np.ndarray) -> np.ndarray:
    """C† A C − {C†C, A}/2: the rate at which C changes A."""
    loss = operator.conj().T @ operator
    return operator.conj().T @ observable @ operator - (loss @ observable + observable @ loss) / 2


@dataclass(frozen=True, eq=False)
class Wiring:
    """`parts` numbers, by state, the parts of a model that only jumps connect. `links` is [to, from] between those."""

    parts: np.ndarray
    links: np.ndarray

    @classmethod
    def of(cls, coherent: np.ndarray, operators: list[np.ndarray]) -> "Wiring":
        """`coherent` is nonzero wherever the Hamiltonian or a bath joins two states."""
        count, parts = scipy.sparse.csgraph.connected_components(coherent != 0)
        links = np.zeros((count, count), bool)
        for operator in operators:
            targets, sources = np.nonzero(operator)
            links[parts[targets], parts[sources]] = True
        return cls(parts, links)

    def _classes(self, connection: str) -> tuple[int, np.ndarray]:
        return scipy.sparse.csgraph.connected_components(self.links, connection=connection)

    @property
    def never_rests(self) -> bool:
        """Whether jumps can go on for ever, and so carry a steady current."""
        return bool(self.links.diagonal().any() or self._classes("strong")[0] < len(self.links))

    @property
    def empties(self) -> np.ndarray:
        """By state: whether a jump leads out of its part."""
        return self.links.sum(axis=0)[self.parts] > 0

    @property
    def branchings(self) -> int:
        """The places where population can end, beyond one for each piece that nothing connects to the rest."""
        count, classes = self._classes("strong")
        targets, sources = (classes[side] for side in np.nonzero(self.links))
        return count - len(set(sources[sources != targets])) - self._classes("weak")[0]
