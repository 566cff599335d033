"""The methods that `solve` takes."""

from .heom.method import HEOM
from .mqme.method import MQME
from .mrt.method import ModifiedRedfield

Method = HEOM | MQME | ModifiedRedfield
CHOICE = "HEOM(), MQME() or ModifiedRedfield()"


def default_name(method: Method) -> str:
    """In sweeps, and in file names."""
    if isinstance(method, HEOM):
        return "heom"
    name = "mrt" if isinstance(method, ModifiedRedfield) else "memory" if method.memory else "mqme"
    return name if method.tss is None else "tss" if name == "mqme" else f"{name}_tss"
