"""The settings of HEOM-D."""

from dataclasses import asdict, dataclass, fields
from typing import Any

from .. import validate
from ..engines.interface import INTEGRATORS
from ..errors import InputError
from ..units import takes_quantities
from .convergence.request import MAX_DEPTH, MAX_POLES, MAX_TERMS, MAX_UNKNOWNS, Request
from .observables.probe import Probe

__all__ = ["HEOM", "Probe"]
_LATER = ("elements", "fit", "centred", "keep_drift")  # than format 1


@takes_quantities
@dataclass(frozen=True, kw_only=True, repr=False)
class HEOM:
    """dρ_n/dt = (𝓛₀ + Ξ_n) ρ_n − Σ n_k Γ_kj ρ_{n−e_k+e_j} + Σ σ_k 𝒞 ρ_{n+e_k} + Σ n_k (s_k 𝒞 + a_k 𝒜) ρ_{n−e_k}.

    What is left None is chosen so that each output is good to `tolerance` times its largest value.

    depth        the cut Σn ≤ depth or, with `truncation="importance"`, the depth of the strongest term
    truncation   "adaptive" selects the matrix elements that matter; "auto" does so wherever that is cheaper
    elements     how many of them to select
    terms        explicit thermal terms per bath, of the "pade", "matsubara" or "fitted" `expansion`
    poles        exponentials fitted to each density that is not taken exactly
    fit          what they match: the "density" J itself; the "susceptibility", as the subsystem sees it; or that
                 and the "peaks" of J near the subsystem's transitions
    centred      expand about the middle of each coupling's range, which a strong, slow bath needs
    keep_drift   at one temperature, where it is an artefact; by default only for a given depth or a probe
    correction   for the other thermal terms: "white", "fay" (with `tail_terms` Matsubara terms), "none" or "auto"
    probe        a `Probe` for the paper's method; None takes the limit of a vanishing probe exactly
    engine       "petsc", "scipy" or "auto"
    operator     "assembled" (a sparse matrix), "tensor" (the Kronecker factors) or "auto"
    integrator   "rk45", "rkf45", "rk23", "exponential", "krylov" or "auto";
                 `max_step` is in the model's unit of time
    solver_tolerance   for time steps and Krylov spaces; by default well below `tolerance`
    max_unknowns the largest hierarchy that the automatic choice may try; raising it also lets that work longer
    """

    depth: int | None = None
    terms: int | None = None
    expansion: str = "auto"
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
    max_unknowns: int = MAX_UNKNOWNS
    elements: int | None = None
    fit: str = "auto"
    centred: bool | None = None
    keep_drift: bool | None = None

    def __post_init__(self) -> None:
        ranges = {"depth": (0, MAX_DEPTH), "terms": (0, MAX_TERMS), "poles": (1, MAX_POLES), "elements": (1, 2**31)}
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
        validate.choice("expansion", self.expansion, ("auto", "pade", "matsubara", "fitted"))
        validate.choice("fit", self.fit, ("auto", "density", "susceptibility", "peaks"))
        for name in ("centred", "keep_drift"):
            if getattr(self, name) is not None:
                validate.assign(self, **{name: validate.flag(name, getattr(self, name))})
        validate.choice("correction", self.correction, ("auto", "white", "fay", "none"))
        validate.choice("engine", self.engine, ("auto", "petsc", "scipy"))
        validate.choice("truncation", self.truncation, ("auto", "adaptive", "textbook", "importance"))
        validate.choice("operator", self.operator, ("auto", "assembled", "tensor"))
        validate.choice("integrator", self.integrator, ("auto", "krylov", *INTEGRATORS))
        if isinstance(self.probe, dict):  # as in a result's stats["settings"]
            validate.assign(self, probe=Probe(**self.probe))
        if self.probe is not None and not isinstance(self.probe, Probe):
            raise validate.bad("probe", self.probe, "give Probe() or None")
        if self.integrator == "krylov" and self.max_step is not None:
            raise validate.bad("max_step", self.max_step, "integrator='krylov' takes no steps; leave one of them out")
        if (self.truncation == "adaptive" or self.elements is not None) and (rival := self._needs_whole()):
            raise InputError(f"elements are selected, but {rival} needs a whole hierarchy: leave one of them out.")
        if self.expansion == "fitted" and self.correction == "fay":
            raise validate.bad("correction", "fay", "fitted thermal terms leave no tail to correct; leave it out")
        if self.centred and self.probe is not None:
            raise validate.bad(
                "centred", True, "the explicit probe needs an uncentred hierarchy; leave one of them out"
            )

    def _needs_whole(self) -> str | None:
        """The setting that rules out selected elements, if any does."""
        rivals = {
            "depth": self.depth is not None,
            "truncation": self.truncation in ("textbook", "importance"),
            "probe": self.probe is not None,
            "correction": self.correction == "fay",
            "operator": self.operator == "tensor",
            "centred": self.centred,
        }
        return next((f"{name}={getattr(self, name)!r}" for name, applies in rivals.items() if applies), None)

    def request(self) -> Request:
        settings = {field.name: getattr(self, field.name) for field in fields(Request) if field.name != "may_select"}
        settings["centred"] = False if self.probe else self.centred
        return Request(**settings, may_select=not self._needs_whole())

    def describe(self) -> dict[str, Any]:
        """The settings as plain data. Later ones appear only if set, so that older checkpoints are still recognised."""
        settings = asdict(self) | {"expansion": self.expansion.replace("auto", "pade")}
        return {name: value for name, value in settings.items() if name not in _LATER or name in self._changed()}

    @property
    def label(self) -> str:
        return "HEOM-D" if self.probe is None else "HEOM-D (probe)"

    def _changed(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    def __repr__(self) -> str:
        return f"HEOM({', '.join(f'{name}={value!r}' for name, value in self._changed().items())})"
