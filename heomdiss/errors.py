"""Exceptions and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class HeomdissError(Exception):
    """Base of every error that heomdiss raises on purpose."""


class InputError(HeomdissError, ValueError):
    """A model, setting or file is wrong. Raised before any heavy work."""


class SizeError(InputError):
    """The calculation would not fit in memory or in 32-bit indices."""


class CalculationError(HeomdissError, RuntimeError):
    """A calculation diverged or did not converge."""


class UnstableHierarchyError(CalculationError):
    """The truncated hierarchy has a growing mode."""


class StorageError(HeomdissError, OSError):
    """A result or checkpoint could not be written."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the calculation, after its checkpoint was saved."""


class HeomdissWarning(UserWarning):
    """Something was adjusted, or a result needs a second look."""


class AccuracyWarning(HeomdissWarning):
    """A result is less accurate than was asked for."""


class RegimeWarning(HeomdissWarning):
    """A fast theory is used outside the regime in which it was found accurate."""


_noted: ContextVar[list[list[str]] | None] = ContextVar("noted", default=None)


@contextmanager
def noted_warnings() -> Iterator[list[list[str]]]:
    """Lists [category, message] of each warning within, so that a saved result keeps them."""
    noted: list[list[str]] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """For side calculations, whose warnings are neither shown nor kept with the result."""
    with warnings.catch_warnings(), noted_warnings():
        warnings.simplefilter("ignore")
        yield


def warn(message: str, category: type[Warning] = HeomdissWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    if (noted := _noted.get()) is not None and [category.__name__, message] not in noted:
        noted.append([category.__name__, message])
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "heomdiss":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
