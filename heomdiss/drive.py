"""The part of a Hamiltonian that depends on time: V(t) = Σ f_k(t) O_k."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from . import validate
from .errors import InputError
from .units import get_units, quantities

# Each is 1 at the centre, and `width` is its full width at half maximum.
ENVELOPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gaussian": lambda x: np.exp2(-4 * x**2),
    "sech": lambda x: 1 / np.cosh((2 * np.arccosh(2) * x).clip(-700, 700)),
    "sine-squared": lambda x: np.cos(np.pi / 2 * x) ** 2 * (np.abs(x) < 1),
    "square": lambda x: 1.0 * (np.abs(x) <= 0.5),
    "constant": np.ones_like,
}
_KINDS = {"amplitude": "energy", "frequency": "energy", "centre": "time", "width": "time", "times": "time"}
MOST_ELEMENTS = 256  # of a Hamiltonian that is one function


@dataclass(frozen=True, eq=False)
class Pulse:
    """f(t) = amplitude × envelope((t − centre)/width) × cos(frequency (t − centre) + phase), for `[operator, Pulse]`.

    `shape` is "gaussian", "sech", "sine-squared" or "square", with `width` as the field's full width at half maximum;
    "constant"; or "table", whose envelope runs through `times` and `values` and keeps its end values beyond them.
    With `rotating_wave`, only the half of the cosine that is resonant acts.
    """

    shape: str
    amplitude: Any = 1.0
    centre: Any = 0.0
    width: Any = None
    frequency: Any = 0.0
    phase: float = 0.0
    rotating_wave: bool = False
    times: Any = None
    values: Any = None

    def in_units(self, units: str) -> "Pulse":
        """Checked, and with plain numbers."""
        given = {name: quantities(name, getattr(self, name), kind, units) for name, kind in _KINDS.items()}
        clean: dict[str, Any] = {name: validate.number(name, given[name]) for name in ("amplitude", "centre")}
        clean |= {"frequency": validate.non_negative("frequency", given["frequency"])}
        clean |= {"phase": validate.number("phase", self.phase)}
        if validate.flag("rotating_wave", self.rotating_wave) and not clean["frequency"]:
            raise validate.bad("frequency", self.frequency, "a rotating wave needs a carrier; give its frequency")
        if validate.choice("shape", self.shape, (*ENVELOPES, "table")) == "table":
            return replace(self, **clean | _checked_table(given["times"], self.values))
        if self.times is not None or self.values is not None:
            raise validate.bad("shape", self.shape, 'times and values belong to the shape "table"')
        return replace(
            self, **clean, width=1.0 if self.shape == "constant" else validate.positive("width", given["width"])
        )

    @cached_property
    def _curves(self) -> Any:
        return scipy.interpolate.PchipInterpolator(self.times, np.column_stack([self.values.real, self.values.imag]))

    def envelope(self, times: np.ndarray) -> np.ndarray:
        if self.shape == "table":
            return self.amplitude * self._curves(times.clip(self.times[0], self.times[-1])) @ [1, 1j]
        return self.amplitude * ENVELOPES[self.shape]((times - self.centre) / self.width)

    @property
    def landmarks(self) -> np.ndarray:
        """Times between which no feature hides."""
        return self.times if self.shape == "table" else self.centre + self.width * np.linspace(-16, 16, 1025)

    def describe(self) -> dict[str, Any]:
        return {field.name: validate.plain(getattr(self, field.name)) for field in fields(self)}


def _checked_table(times: Any, values: Any) -> dict[str, Any]:
    grid, heights = validate.vector("times", times), validate.array("values", values)
    if heights.shape != grid.shape or len(grid) < 2 or not (np.diff(grid) > 0).all():
        raise validate.bad("times", times, "give at least two, in rising order, and one value for each")
    return {"times": grid, "values": heights}


@dataclass(frozen=True, eq=False)
class Term:
    """`side` is 0, or ±1 for the half exp(∓iωt) of a pulse's cosine."""

    operator: np.ndarray
    coefficient: Pulse | Callable[[float], complex]
    side: int = 0


@dataclass(frozen=True, eq=False)
class Drive:
    """Times are in the model's unit; `per_time` turns them into ħ over its energy."""

    terms: tuple[Term, ...]
    per_time: float

    @cached_property
    def operators(self) -> np.ndarray:
        return np.array([term.operator for term in self.terms], complex)

    @property
    def landmarks(self) -> np.ndarray:
        pulses = (term.coefficient for term in self.terms if isinstance(term.coefficient, Pulse))
        return np.concatenate([np.empty(0), *(pulse.landmarks for pulse in pulses)])

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """[time, term]."""
        values, functions = np.empty((len(times), len(self.terms)), complex), {}
        for index, term in enumerate(self.terms):
            if isinstance(pulse := term.coefficient, Pulse):
                phase = pulse.frequency * self.per_time * (times - pulse.centre) + pulse.phase
                envelope = pulse.envelope(times)
                wave = envelope * np.exp(-1j * phase) / 2
                values[:, index] = (
                    envelope * np.cos(phase) if term.side == 0 else wave if term.side > 0 else wave.conj()
                )
            else:
                functions[index] = pulse
        if functions and len(times):
            values[:, list(functions)] = [
                [function(time) for function in functions.values()] for time in times.tolist()
            ]
        return values

    def describe(self) -> list[dict[str, Any]]:
        """A function is described by None: its samples are stored beside the description."""
        return [
            {"operator": validate.plain(term.operator), "side": term.side}
            | {"pulse": term.coefficient.describe() if isinstance(term.coefficient, Pulse) else None}
            for term in self.terms
        ]


def restore_drive(described: list[dict[str, Any]], units: str, times: np.ndarray, values: np.ndarray) -> Drive:
    """What was a function becomes a table of its samples, `values[term, time]`."""
    terms = []
    for item, samples in zip(described, values, strict=True):
        settings = item["pulse"] or {"shape": "table", "times": times, "values": samples}
        pulse = Pulse(**{name: validate.from_plain(value) for name, value in settings.items()}).in_units(units)
        terms.append(Term(np.array(validate.from_plain(item["operator"])), pulse, item["side"]))
    return Drive(tuple(terms), get_units(units).time)


def _is_matrix(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(row, list | tuple | np.ndarray) and _is_row(row) for row in value)
    return validate.is_qutip(value, "Qobj") or getattr(value, "ndim", 0) == 2


def _is_row(row: Any) -> bool:
    return all(np.isscalar(item) for item in row)


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and _is_matrix(item[0]) and not _is_matrix(item)


def split_hamiltonian(hamiltonian: Any) -> tuple[list[Any], list[Any]] | None:
    """The constant parts and the others, of a `QobjEvo`, a function or qutip's list form; None for a plain matrix."""
    if validate.is_qutip(hamiltonian, "QobjEvo"):
        items = hamiltonian.to_list()
    elif isinstance(hamiltonian, list | tuple) and any(
        _is_pair(item) or _is_matrix(item) or callable(item) for item in hamiltonian
    ):
        items = list(hamiltonian)
    elif callable(hamiltonian) and not validate.is_qutip(hamiltonian, "Qobj"):
        items = [hamiltonian]
    else:
        return None
    if not all(_is_matrix(item) or _is_pair(item) for item in items):
        return [], [_as_evo(hamiltonian)]
    return [item for item in items if _is_matrix(item)], [item for item in items if not _is_matrix(item)]


def _as_evo(value: Any, field: str = "hamiltonian") -> Any:
    import qutip

    try:
        return qutip.QobjEvo(value)
    except Exception as error:
        fix = "give [operator, f] with a function of time or a Pulse, or make a QobjEvo with its args and tlist"
        raise InputError(f"{field} is not a time-dependent operator that qutip takes ({error}): {fix}.") from None


def make_drive(items: list[Any], static: np.ndarray, units: str) -> Drive:
    """From the parts of `split_hamiltonian` that depend on time."""
    terms: list[Term] = []
    for index, item in enumerate(items):
        field = f"the drive's term {index + 1}"
        terms += _terms(field, item[0], item[1], static, units) if _is_pair(item) else _elements(item, static)
    return Drive(tuple(terms), get_units(units).time)


def _terms(field: str, given: Any, coefficient: Any, static: np.ndarray, units: str) -> list[Term]:
    operator = validate.array(field, given)
    if operator.shape != static.shape:
        raise InputError(f"{field} has shape {operator.shape}: give an operator on {len(static)} states.")
    if not isinstance(coefficient, Pulse):
        import qutip

        parts = _as_evo([qutip.qeye(1), coefficient], field).to_list()
        return [Term(operator, parts[0][1])]
    pulse = coefficient.in_units(units)
    if not pulse.rotating_wave:
        return [Term(operator, pulse)]
    rises = np.subtract.outer(*[static.diagonal().real] * 2) > 0
    raising = np.where(rises, validate.hermitian(field, operator), 0)
    if not np.allclose(raising + raising.conj().T, operator, 1e-12, 0):
        raise InputError(f"{field} joins states of equal energy, where no wave rotates: set rotating_wave to false.")
    return [Term(raising, pulse, 1), Term(raising.conj().T, pulse, -1)]


def _elements(evo: Any, static: np.ndarray) -> list[Term]:
    """One term for each element of H(t) − H(0)."""
    if static.size > MOST_ELEMENTS:
        raise InputError(f"hamiltonian is one function of {len(static)} states: give it as [H0, [operator, f], ...].")
    change = lru_cache(maxsize=1)(lambda time: (evo(time).full() - static).ravel())

    def element(index: int) -> Callable[[float], complex]:
        return lambda time: change(time)[index]

    return [Term(unit.reshape(static.shape), element(index)) for index, unit in enumerate(np.eye(static.size))]
