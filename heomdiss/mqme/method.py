"""The settings of MQME-D."""

from dataclasses import asdict, dataclass
from typing import Any

from .. import validate
from ..baths.discretization import Discretization
from ..baths.separation import TSS
from ..units import takes_quantities


def checked_part(name: str, value: Any, kind: type, example: str) -> Any:
    if isinstance(value, dict):  # as in a result's stats["settings"]
        return kind(**value)
    if value is not None and not isinstance(value, kind):
        raise validate.bad(name, value, f"give {kind.__name__}({example}) or None")
    return value


@takes_quantities
@dataclass(frozen=True, kw_only=True)
class MQME:
    """Rates K_BA = 2|V_AB|² F(E_B − E_A), with F(x) = Re ∫₀^∞ exp(−ixt − iΛt − g(t)) dt for the pair's density.

    Baths are continuous unless `modes` gives the paper's grid; `tss` turns their slow part into static disorder.
    `memory` follows each mode's displacement from one transfer to the next, which changes ℰ but not the populations.
    Couplings to the baths must be diagonal.
    """

    tss: TSS | None = None
    modes: Discretization | None = None
    memory: bool = False

    def __post_init__(self) -> None:
        tss, modes = (
            checked_part("tss", self.tss, TSS, "cutoff"),
            checked_part("modes", self.modes, Discretization, "count, max_frequency"),
        )
        validate.assign(self, tss=tss, modes=modes, memory=validate.flag("memory", self.memory))

    def describe(self) -> dict[str, Any]:
        """The settings as plain data. `memory` appears only if set, so that older results are still recognised."""
        return {name: value for name, value in asdict(self).items() if name != "memory" or value}

    @property
    def label(self) -> str:
        return "MQME-D" + "+memory" * self.memory + "+TSS" * (self.tss is not None)
