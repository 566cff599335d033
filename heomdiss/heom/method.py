"""The settings of HEOM-D."""

from dataclasses import dataclass, fields
from typing import Any

from .. import validate
from ..engines.interface import INTEGRATORS

MAX_DEPTH = 5000
MAX_TERMS = 200
MAX_POLES = 40


@dataclass(frozen=True, kw_only=True)
class Probe:
    """The paper's explicit probe mode: ℰ(ω,t) = J(ω) ΔE_probe(t) / (s ω²), with s = `huang_rhys`.

    Its basis holds the fraction `coverage` of the thermal population. The paper's 0.999 leaves ℰ about 1% low.
    """

    huang_rhys: float = 1e-5
    coverage: float = 0.999

    def __post_init__(self) -> None:
        if not 1e-9 <= validate.number("huang_rhys", self.huang_rhys) <= 0.01:
            raise validate.bad(
                "huang_rhys", self.huang_rhys, "give a value from 1e-9 (round-off) to 0.01 (back-action)"
            )
        validate.assign(self, huang_rhys=float(self.huang_rhys), coverage=validate.fraction("coverage", self.coverage))


@dataclass(frozen=True, kw_only=True, repr=False)
class HEOM:
    """dρ_n/dt = (𝓛₀ + Ξ_n) ρ_n − Σ n_k Γ_kj ρ_{n−e_k+e_j} + Σ σ_k 𝒞 ρ_{n+e_k} + Σ n_k (s_k 𝒞 + a_k 𝒜) ρ_{n−e_k}.

    What is left None is chosen so that each output is good to `tolerance` times its largest value.

    depth        the cut Σn ≤ depth or, with `truncation="importance"`, the depth of the strongest term
    terms        explicit thermal terms per bath, of the "pade" or "matsubara" `expansion`
    poles        exponentials fitted to each density that is not rational
    correction   for the other thermal terms: "white", "fay" (with `tail_terms` Matsubara terms), "none" or "auto"
    probe        a `Probe` for the paper's method; None takes the limit of a vanishing probe exactly
    engine       "petsc", "scipy" or "auto"
    operator     "assembled" (a sparse matrix), "tensor" (the Kronecker factors) or "auto"
    integrator   "rk45", "rkf45", "rk23", "exponential", "krylov" or "auto";
                 `max_step` is in the model's unit of time
    solver_tolerance   for time steps and Krylov spaces; by default well below `tolerance`
    max_unknowns the largest hierarchy that the automatic choice may try
    """

    depth: int | None = None
    terms: int | None = None
    expansion: str = "pade"
    correction: str = "auto"
    tolerance: float = 1e-3
    probe: Probe | None = None
    engine: str = "auto"
    poles: int | None = None
    truncation: str = "auto"
    tail_terms: int = 200
    operator: str = "auto"
    integrator: str = "auto"
    max_step: float | None = None
    solver_tolerance: float | None = None
    max_unknowns: int = 5_000_000

    def __post_init__(self) -> None:
        ranges = {"depth": (0, MAX_DEPTH), "terms": (0, MAX_TERMS), "poles": (1, MAX_POLES)}
        for name, (least, most) in ranges.items():
            if getattr(self, name) is not None:
                validate.assign(self, **{name: validate.integer(name, getattr(self, name), least, most)})
        for name, check in (("max_step", validate.positive), ("solver_tolerance", validate.fraction)):
            if getattr(self, name) is not None:
                validate.assign(self, **{name: check(name, getattr(self, name))})
        validate.assign(
            self,
            tolerance=validate.fraction("tolerance", self.tolerance),
            tail_terms=validate.integer("tail_terms", self.tail_terms, 1, 10**5),
            max_unknowns=validate.integer("max_unknowns", self.max_unknowns, 1),
        )
        validate.choice("expansion", self.expansion, ("pade", "matsubara"))
        validate.choice("correction", self.correction, ("auto", "white", "fay", "none"))
        validate.choice("engine", self.engine, ("auto", "petsc", "scipy"))
        validate.choice("truncation", self.truncation, ("auto", "textbook", "importance"))
        validate.choice("operator", self.operator, ("auto", "assembled", "tensor"))
        validate.choice("integrator", self.integrator, ("auto", "krylov", *INTEGRATORS))
        if isinstance(self.probe, dict):  # as in a result's stats["settings"]
            validate.assign(self, probe=Probe(**self.probe))
        if self.probe is not None and not isinstance(self.probe, Probe):
            raise validate.bad("probe", self.probe, "give Probe() or None")
        if self.integrator == "krylov" and self.max_step is not None:
            raise validate.bad("max_step", self.max_step, "integrator='krylov' takes no steps; leave one of them out")

    @property
    def label(self) -> str:
        return "HEOM-D" if self.probe is None else "HEOM-D (probe)"

    def _changed(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    def __repr__(self) -> str:
        return f"HEOM({', '.join(f'{name}={value!r}' for name, value in self._changed().items())})"
