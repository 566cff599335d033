"""The settings of MQME-D."""

from dataclasses import asdict, dataclass
from typing import Any

from .. import validate
from ..baths.discretization import Discretization
from ..baths.separation import TSS
from ..units import takes_quantities


@takes_quantities
@dataclass(frozen=True, kw_only=True)
class MQME:
    """Rates K_BA = 2|V_AB|² F(E_B − E_A), with F(x) = Re ∫₀^∞ exp(−ixt − iΛt − g(t)) dt for the pair's density.

    Baths are continuous unless `modes` gives the paper's grid; `tss` turns their slow part into static disorder.
    Couplings to the baths must be diagonal.
    """

    tss: TSS | None = None
    modes: Discretization | None = None

    def __post_init__(self) -> None:
        for name, kind, example in (("tss", TSS, "cutoff"), ("modes", Discretization, "count, max_frequency")):
            value = getattr(self, name)
            if isinstance(value, dict):  # as in a result's stats["settings"]
                validate.assign(self, **{name: kind(**value)})
            elif value is not None and not isinstance(value, kind):
                raise validate.bad(name, value, f"give {kind.__name__}({example}) or None")

    def describe(self) -> dict[str, Any]:
        """The settings as plain data."""
        return asdict(self)

    @property
    def label(self) -> str:
        return "MQME-D" if self.tss is None else "MQME-D+TSS"
