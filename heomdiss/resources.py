"""What the machine allows: memory and threads."""

import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import validate
from .errors import SizeError
from .parallel import Team, ranks_on_this_machine

_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_forks: list[bool] = []  # OpenMP's threads do not survive a fork, and a child that waits for them hangs
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forks.append(True))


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


def _cgroup_folders(controller: str, membership: Path, root: Path) -> Iterator[tuple[Path, bool]]:
    """This process's control group and its ancestors, and whether each is of version 1."""
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            relative = Path(group.lstrip("/"))
            for folder in (relative, *relative.parents):
                yield (root / controller if controllers else root) / folder, bool(controllers)


def _numbers_in(*files: Path) -> list[int]:
    words = [word for file in files if os.access(file, os.R_OK) for word in file.read_text().split()]
    return list(map(int, words)) if all(map(str.isdigit, words)) else []


def cgroup_limit(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The tightest memory cap."""
    files = (
        folder / ("memory.limit_in_bytes" if old else "memory.max")
        for folder, old in _cgroup_folders("memory", membership, root)
    )
    return min((cap for file in files for cap in _numbers_in(file)), default=float("inf"))


def cpu_quota(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The tightest quota, in cores."""
    names = {True: ("cpu.cfs_quota_us", "cpu.cfs_period_us"), False: ("cpu.max",)}
    pairs = (
        _numbers_in(*(folder / name for name in names[old])) for folder, old in _cgroup_folders("cpu", membership, root)
    )
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=float("inf"))


def _ulimit_room() -> float:
    try:
        import resource
    except ImportError:  # Windows has no such limits
        return float("inf")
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
    return min(team.gather(min(machine / max(len(_neighbours(team)), ranks_on_this_machine()), _ulimit_room())))


def require_memory(what: str, needed: float, allowed: float, fix: str) -> None:
    if needed > allowed:
        raise SizeError(
            f"{what} needs about {format_bytes(needed)} of memory per rank, but {format_bytes(allowed)} is allowed: "
            f"{fix}, or set max_memory if more is really there."
        )


def thread_count(team: Team) -> int:
    """Threads per rank: the cores, divided among the ranks that share them, and at most OMP_NUM_THREADS."""
    neighbours = _neighbours(team)
    cores = min(len(set().union(*neighbours)), cpu_quota(), 1 if _forks else float("inf"))
    fair = max(1, int(cores) // max(len(neighbours), ranks_on_this_machine()))
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(fair, int(asked)) if asked.isdigit() and int(asked) > 0 else fair


@contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread: the matrices here are small, and idle BLAS threads spin on the cores that the kernels need."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield
