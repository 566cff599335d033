"""Spectral densities by name, for stored results."""

from collections.abc import Callable
from typing import Any

from .analytic import Brownian, Drude, Exponents, Modes, Ohmic, ShiftedDrude
from .density import SpectralDensity, Sum
from .sampled import Tabulated

KINDS: dict[str, Callable[..., SpectralDensity]] = {
    kind.kind: kind for kind in (Drude, Brownian, ShiftedDrude, Ohmic, Modes, Exponents, Tabulated)
}


def restore(description: dict[str, Any]) -> SpectralDensity:
    """The density that `_describe` described."""
    if description["kind"] == Sum.kind:
        return Sum(tuple(map(restore, description["parts"])))
    return KINDS[description["kind"]](**{key: value for key, value in description.items() if key != "kind"})
