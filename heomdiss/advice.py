"""Which method suits a model."""

import math
from contextlib import suppress
from dataclasses import replace

from .context import Context
from .errors import HeomdissError, silenced
from .heom import run as heom
from .heom.method import HEOM
from .mqme import regime as local_regime
from .mqme import run as mqme
from .mqme.method import MQME
from .mqme.misplacement import estimated, main_reason
from .mrt import regime as exciton_regime
from .mrt import run as mrt
from .mrt.method import ModifiedRedfield
from .problem import Problem
from .resources import format_bytes

GOOD_ENOUGH = 0.1  # of the energy, misplaced


def _fast_theories(problem: Problem, context: Context) -> dict[str, tuple[float, str]]:
    """By label, the share that each misplaces and why. Only their rates are computed."""
    found, bare = {}, replace(problem, times=None, frequencies=None, steady=True)
    with silenced():
        with suppress(HeomdissError):
            regime = mqme.Calculation(bare, MQME(), context).run()["stats"]["regime"]
            for label in ("MQME-D", "MQME-D+memory"):
                found[label] = estimated(label, regime), main_reason(regime, local_regime.REASONS)
        with suppress(HeomdissError):
            regime = mrt.Calculation(bare, ModifiedRedfield(), context).run()["stats"]["regime"]
            found["MRT-D"] = regime["misplaced"], main_reason(regime, exciton_regime.REASONS)
    return found


def advise(problem: Problem, context: Context) -> list[str]:
    """Lines of text: each fast theory's likely error, the exact one's cost, and a recommendation."""
    fast = _fast_theories(problem, context)
    lines = [f"{label} probably misplaces {share:.0%} of the energy" for label, (share, _) in fast.items()]
    try:
        size = (exact := heom.Calculation(problem, HEOM(tolerance=0.01), context)).estimate()
        seconds = 10 ** max(round(math.log10(exact.likely_seconds())), 0)
        start = f"its search starts from {size.unknowns:,} unknowns and {format_bytes(size.memory)}"
        lines.append(f"HEOM-D is exact; {start}, and takes of the order of {seconds:,} s to reach 1%")
    except HeomdissError as error:
        lines.append(f"HEOM-D cannot run: {error}")
        size = None
    if not fast:
        return [*lines, *["recommended: HEOM-D, since no rate theory takes this model"] * (size is not None)]
    best, (share, reason) = min(fast.items(), key=lambda item: item[1])
    if share <= GOOD_ENOUGH:
        return [*lines, f"recommended: {best}, since the quantities that it takes as small are small here"]
    if size is None:
        return [*lines, f"recommended: {best}, as the closest that can run, although {reason}"]
    return [*lines, f"recommended: HEOM-D, since even {best} is off: {reason}"]
