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
from .generator.assembly import build_operator
from .generator.generator import Generator
from .generator.physics import Physics
from .generator.sparse import SparseOperator
from .generator.tensor import TensorOperator
from .method import HEOM
from .observables.size import operator_bytes, require_fit
from .prepared import prepare


class Liouvillian:
    """The real matrix L of dy/dt = L y, for a `method` with its terms and its depth or elements given.

    y starts with the density matrix, d² numbers. In a whole hierarchy the scaled auxiliary matrices follow one after
    another. Elements are selected for a run from `initial`. Time is in the model's unit. Under MPI each rank holds the
    range `rows`.
    """

    def __init__(self, model: Model, method: HEOM, *, comm: Any = None, initial: Any = 0) -> None:
        problem = make_problem(model, initial, [0], None, False)
        if not isinstance(method, HEOM) or method.request().extent_is_free or method.terms is None:
            raise validate.bad("method", method, "give HEOM(depth=..., terms=...), or a result's stats['settings']")
        if model.drive is not None:
            raise InputError("the Hamiltonian is time-dependent, so L is no one matrix: give model.undriven().")
        team = team_for(comm)
        search = prepare(problem, method, Context(team, thread_count(team), memory_per_rank(team)), Physics(model))
        self.model, self._cut, self._trials = model, search.start, search.trials
        self._work = search.trials.work = replace(search.work, problem=replace(problem, steady=True))
        self._engine, scale = self._work.engine, model.unit_system.time
        self._operator: TensorOperator | SparseOperator
        if self._cut.is_selected:
            self._trials.require_fit(self._cut, by_choice=False)
            elements, self._generator = self._trials.ladder(self._cut).climb(self._cut.extent)
            operator = self._generator.operator
            assert isinstance(operator, SparseOperator)
            self._operator, self._counts = (
                replace(operator, values=scale * operator.values),
                (elements.matrices, elements.depth),
            )
        else:
            self._require_fit("tensor")
            whole = self._trials.whole(self._cut)
            factors = build_operator(whole, whole.terms.subsystem, method.operator, self._engine, self._work.context)
            self._generator = Generator.of_whole(whole, factors, whole.terms.subsystem)
            self._operator, self._counts = replace(factors, scale=scale), (whole.hierarchy.size, whole.depth)

    def _require_fit(self, form: str) -> None:
        if not self._cut.is_selected:
            whole, context = self._trials.whole(self._cut), self._work.context
            needed = operator_bytes(whole, form, self.model.size**2) / context.team.size
            require_fit(str(self._cut), whole.unknowns, needed, context.memory, self._engine.max_index)

    @property
    def shape(self) -> tuple[int, int]:
        return self._operator.size, self._operator.size

    @property
    def rows(self) -> range:
        return self._operator.rows

    def vector(self, initial: Any) -> np.ndarray:
        """y(0) for a state of the subsystem, with the baths in equilibrium."""
        matrix = make_problem(self.model, initial, None, None, True).initial
        return self._generator.start(self._work.physics.space.vector(matrix))

    def density_matrix(self, vector: np.ndarray) -> np.ndarray:
        """The subsystem's state in y."""
        return self._work.physics.space.matrices(self._generator.root_block(np.asarray(vector))[None])[0]

    def to_scipy(self) -> Any:
        """This rank's rows as a CSR array."""
        self._require_fit("assembled")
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

        self._require_fit("tensor" if shell else "assembled")
        operator = replace(self._operator, assembled=not shell)
        return make_matrix(operator, operator.transposed())

    def __repr__(self) -> str:
        matrices, depth = self._counts
        exponentials = sum(len(block.readout) for _, block in self._trials.terms(self._cut.series).blocks)
        return (
            f"Liouvillian({self.shape[0]:,} unknowns: {'parts of ' * self._cut.is_selected}{matrices:,} "
            f"auxiliary matrices of {self.model.size} states, {exponentials} exponentials, depth {depth})"
        )
