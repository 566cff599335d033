"""What a file's header says about its numbers. Where that contradicts the user, the conflict is named."""

import re
from collections.abc import Collection

from ..errors import InputError
from ..units import ENERGIES, INVERSE_TIMES, TIMES, spelling
from .files import PathLike

_WORD = r"(?:1?/)?[A-Za-zµ][A-Za-z./]*(?: ?\^?\{?[-−⁻][1¹]\}?)?"
_UNIT = re.compile(rf"(?:[(\[_/]|\bin |\b[Uu]nits? ?[:=]?) ?({_WORD})(?![\w(])")
_SETTING = re.compile(r"[=:] *[-+.]?\d")
_COLUMNS = {
    "huang_rhys": r"huang|hr\b|S\b(?! ?[*·wω])",
    "reorganization": r"reorg|lambda|[λΛ]",
    "J/w^2": r"J(\([wω]\))? ?/ ?(w|ω|omega)(\^?2|²|\*\*2)",
    "J/w": r"J(\([wω]\))? ?/ ?(w|ω|omega)\b(?![\^*])",
    "piJ": r"(pi|π) ?\*? ?J",
}
OVERRULE = "correct the one that is wrong, or set ignore_header"


def units_in(text: str, kind: str) -> list[str]:
    """The units of energy or of time that a line names. A line such as "Λ (eV) = 0.1" is about something else."""
    known = TIMES if kind == "time" else (*ENERGIES, *INVERSE_TIMES, "nm")
    words = [] if _SETTING.search(text) else _UNIT.findall(text)
    words = [word for word in words if word != "as" and word.replace(".", "") != "au"]  # also "arbitrary units"
    return [unit for word in words if (unit := spelling(word.rstrip("."), kind)) in known]


def require_unit(path: PathLike, header: dict[int, str], key: str, unit: str, kind: str = "energy") -> None:
    """At least one line of the header must agree with `unit`, if any names one."""
    stated, named = spelling(unit, kind), {number: units_in(text, kind) for number, text in header.items()}
    agreeing = {stated, stated.replace("rad/", "") + "-1"}
    named = {number: units for number, units in named.items() if units}
    if named and stated != "natural" and not any(set(units) <= agreeing for units in named.values()):
        number, units = named.popitem()
        found = " and ".join(dict.fromkeys(units))
        raise InputError(f"{path}, line {number}: the header says {found}, but {key} is {unit!r}: {OVERRULE}.")


def require_convention(path: PathLike, line: int, name: str, convention: str, options: Collection[str]) -> None:
    named = [key for key in options if key in _COLUMNS and re.match(_COLUMNS[key], name, re.IGNORECASE)]
    if named and convention not in named:
        raise InputError(
            f"{path}, line {line}: the column {name!r} suggests the convention {named[0]!r}, not {convention!r}: "
            f"{OVERRULE}."
        )
