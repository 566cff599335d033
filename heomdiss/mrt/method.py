"""The settings of MRT-D."""

from dataclasses import asdict, dataclass
from typing import Any

from .. import validate
from ..baths.separation import TSS
from ..mqme.method import checked_part
from ..units import takes_quantities


@takes_quantities
@dataclass(frozen=True, kw_only=True)
class ModifiedRedfield:
    """Rates 2 Re ∫₀^∞ G N dt between excitons: exact in what the baths do to each, and of second order in the rest.

    The excitons are the eigenstates of H + ΣΛQ², and couplings may be any Hermitian operators. `tss` turns the baths'
    slow part into static disorder; each sample then has excitons of its own, and costs as much as a run without.
    """

    tss: TSS | None = None

    def __post_init__(self) -> None:
        validate.assign(self, tss=checked_part("tss", self.tss, TSS, "cutoff"))

    def describe(self) -> dict[str, Any]:
        """The settings as plain data."""
        return asdict(self)

    @property
    def label(self) -> str:
        return "MRT-D" + "+TSS" * (self.tss is not None)
