"""What the machine allows: memory and threads."""

import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import validate
from .errors import SizeError
from .parallel import Team

_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


def parse_bytes(field: str, value: object) -> float:
    """Bytes, from a number or text such as "8 GB"."""
    if not isinstance(value, str):
        return validate.positive(field, value)
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e\d+)?)\s*([kmgt]i?)?b?\s*", value.lower())
    if match is None:
        raise validate.bad(field, value, 'give bytes, or a size such as "8 GB"')
    return validate.positive(field, float(match[1]) * _PREFIXES[match[2] or ""])


def format_bytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def cgroup_limit(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The tightest memory cap of this process's control group and its ancestors, versions 1 and 2."""
    limits = [float("inf")]
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        base, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            file = base / folder / name
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                limits.append(float(text))
    return min(limits)


def _ulimit_room() -> float:
    import resource

    import psutil

    usage = psutil.Process().memory_info()
    used = {resource.RLIMIT_AS: usage.vms, resource.RLIMIT_DATA: getattr(usage, "data", usage.rss)}
    caps = {kind: resource.getrlimit(kind)[0] for kind in used}
    return min((cap - used[kind] for kind, cap in caps.items() if cap != resource.RLIM_INFINITY), default=float("inf"))


def _neighbours(team: Team) -> list[set[int]]:
    """The cores that each of the team's ranks on this machine may use."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    host = socket.gethostname()
    return [theirs for name, theirs in team.gather((host, cores)) if name == host]


def memory_per_rank(team: Team, override: object = None) -> float:
    """Bytes that each rank may allocate; the same number on every rank."""
    import psutil

    if override is not None:
        return parse_bytes("max_memory", override)
    if os.environ.get("HEOMDISS_MAX_MEMORY"):
        return min(team.gather(parse_bytes("HEOMDISS_MAX_MEMORY", os.environ["HEOMDISS_MAX_MEMORY"])))
    machine = min(psutil.virtual_memory().available, cgroup_limit())
    return min(team.gather(min(machine / len(_neighbours(team)), _ulimit_room())))


def require_memory(what: str, needed: float, allowed: float, fix: str) -> None:
    if needed > allowed:
        raise SizeError(
            f"{what} needs about {format_bytes(needed)} of memory per rank, but {format_bytes(allowed)} is allowed: "
            f"{fix}, or set max_memory if more is really there."
        )


def thread_count(team: Team) -> int:
    """Threads per rank: the cores, divided among the ranks that share them, and at most OMP_NUM_THREADS."""
    neighbours = _neighbours(team)
    fair = max(1, len(set().union(*neighbours)) // len(neighbours))
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(fair, int(asked)) if asked.isdigit() and int(asked) > 0 else fair


@contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread: the matrices here are small, and idle BLAS threads spin on the cores that the kernels need."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield
