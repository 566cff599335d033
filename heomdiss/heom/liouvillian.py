"""The hierarchy's generator as an object of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import validate
from ..context import Context
from ..engines import get_engine
from ..errors import InputError
from ..model import Model
from ..parallel import team_for
from ..problem import make_problem
from ..resources import memory_per_rank, thread_count
from .convergence.search import first_truncation
from .generator.assembly import bare_subsystem, build_operator
from .generator.plan import Physics, Plan
from .method import HEOM
from .observables.dynamics import from_root_block, root_block
from .observables.size import describe, operator_bytes, require_fit


class Liouvillian:
    """The real matrix L of dy/dt = L y, for a `method` with its depth and terms given.

    y holds the scaled auxiliary matrices one after another, d² numbers each, starting with the density matrix. Time is
    in the model's unit. Under MPI each rank holds the range `rows`.
    """

    def __init__(self, model: Model, method: HEOM, *, comm: Any = None) -> None:
        make_problem(model, 0, None, None, True)
        if not isinstance(method, HEOM) or method.depth is None or method.terms is None:
            raise validate.bad("method", method, "give HEOM(depth=..., terms=...), or a result's stats['settings']")
        team, physics = team_for(comm), Physics(model)
        self.model, self._engine = model, get_engine(method.engine, team)
        self._plan = Plan(physics, first_truncation(physics, method))
        self._require_fit("tensor", team)
        subsystem, context = bare_subsystem(self._plan), Context(team, thread_count(team))
        operator = build_operator(self._plan, subsystem, method.operator, self._engine, context)
        self._space, self._operator = subsystem.space, replace(operator, scale=model.unit_system.time)

    def _require_fit(self, form: str, team: Any) -> None:
        plan = self._plan
        needed = operator_bytes(plan, form, self.model.size**2) / team.size
        require_fit(describe(plan), plan.unknowns, needed, memory_per_rank(team), self._engine.max_index)

    @property
    def shape(self) -> tuple[int, int]:
        return self._operator.size, self._operator.size

    @property
    def rows(self) -> range:
        return self._operator.rows

    def vector(self, initial: Any) -> np.ndarray:
        """y(0) for a state of the subsystem, with the baths in equilibrium."""
        matrix = make_problem(self.model, initial, None, None, True).initial
        return from_root_block(self._operator, self._space.vector(matrix))

    def density_matrix(self, vector: np.ndarray) -> np.ndarray:
        """The subsystem's state in y."""
        return self._space.matrices(root_block(self._operator, np.asarray(vector))[None])[0]

    def to_scipy(self) -> Any:
        """This rank's rows as a CSR array."""
        self._require_fit("assembled", self._operator.team)
        return self._operator.assemble()

    def to_linear_operator(self) -> Any:
        """A SciPy `LinearOperator` that applies the Kronecker factors, and their transposes."""
        from ..engines.scipy import linear_operator

        if self._operator.team.size > 1:
            raise InputError("a LinearOperator cannot span MPI ranks: use to_petsc(shell=True).")
        operator = replace(self._operator, assembled=False)
        return linear_operator(operator, operator.transposed())

    def to_petsc(self, *, shell: bool = False) -> Any:
        """A petsc4py `Mat`: AIJ, or with `shell` one that applies the Kronecker factors. Destroy it when done."""
        get_engine("petsc", self._operator.team)
        from ..engines.petsc import make_matrix

        self._require_fit("tensor" if shell else "assembled", self._operator.team)
        operator = replace(self._operator, assembled=not shell)
        return make_matrix(operator, operator.transposed())

    def __repr__(self) -> str:
        plan = self._plan
        return (
            f"Liouvillian({plan.unknowns:,} unknowns: {plan.hierarchy.size:,} auxiliary matrices of "
            f"{self.model.size} states, {len(plan.hierarchy.costs)} exponentials, depth {plan.truncation.depth})"
        )
