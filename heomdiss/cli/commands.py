"""What each command does."""

import importlib.metadata
import importlib.resources
import platform
import re
import signal
import time
import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

from .. import validate
from ..compare import compare
from ..condition import Condition
from ..engines import _kernels, get_engine, petsc_problem
from ..errors import CalculationError, InputError
from ..heom.method import HEOM
from ..io.document import located
from ..io.files import atomic, require_writable
from ..io.model_file import read_conditions
from ..io.results import load
from ..model import Model
from ..parallel import Team, team_for
from ..resources import format_bytes, memory_per_rank, thread_count
from ..result import Estimate, Result
from ..solve import estimate
from ..sweeps.folder import locked
from ..sweeps.outcome import Sweep, reference_of
from ..sweeps.run import sweep
from ..version import __version__

SHOWN_STATES = 16
FIGURES = ("figure.png", "fit.png")
FIGURE_FORMATS = (".png", ".pdf", ".svg")


def wait_for_message(speaks: bool) -> None:
    """A launcher ends all ranks when one fails, so the silent ones give the first rank time to say why."""
    if not speaks:
        time.sleep(1)


def _conditions(options: Namespace, team: Team) -> tuple[list[Condition], list[Condition]]:
    """Those that are asked for, and all."""
    with team.failing_together():
        conditions = read_conditions(options.model, methods=options.method)
        names = [validate.choice("--only", name, [c.name for c in conditions]) for name in options.only or ()]
    return [condition for condition in conditions if condition.name in names or not names], conditions


def _estimates(condition: Condition, options: Namespace) -> list[Estimate]:
    with located(condition.name):
        return [
            estimate(condition.model, method, **condition.arguments, max_memory=options.max_memory)
            for method in condition.methods.values()
        ]


def run(options: Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a sweep's workers are stopped too
    team = team_for()
    (conditions, listed), folder = _conditions(options, team), options.output or Path(f"{options.model.stem}_results")
    with team.failing_together():
        for engine in {m.engine for c in conditions for m in c.methods.values() if isinstance(m, HEOM)}:
            get_engine(engine, team)
        if len(conditions) == 1:
            _estimates(conditions[0], options)
    settings = {name: getattr(options, name) for name in ("workers", "fresh", "checkpoint_interval", "max_memory")}
    with locked(folder, team):
        team.on_root(lambda: [(folder / name).unlink(missing_ok=True) for name in FIGURES])
        done = sweep(conditions, folder, **settings, part_of=listed)
        team.on_root(lambda: _report(done, folder))
    if done.failures:
        only_input = all(isinstance(outcome.error, InputError) for outcome in done.failures) and len(conditions) == 1
        count = f"{len(done.failures)} of {len(done.outcomes)} runs FAILED; the reasons are above and in summary.csv."
        raise (InputError if only_input else CalculationError)(count)


def _report(done: Sweep, folder: Path) -> None:
    _use_files_only()
    from ..plot import plot_results

    if len(done.results) > 1:
        _save_figure(done.plot(), folder / "figure.png")
        print(done)
    elif results := next(iter(done.results.values())):
        _save_figure(plot_results(list(results.values())), folder / "figure.png")
        for result in results.values():
            if result.stats.get("fits"):
                _save_figure(result.plot_densities(), folder / "fit.png")
        _print_results(results)
    if reused := sum(outcome.reused for outcome in done.outcomes):
        print(f"{reused} of {len(done.outcomes)} results were reused from an earlier run; --fresh recomputes them.")
    if len(done.failures) < len(done.outcomes):
        print(f"Results, tables and figure.png are in {folder}")


def _how(stats: dict[str, Any]) -> list[str]:
    """The truncation, the engine and the ranks."""
    parts = [f"{stats['ranks']} ranks"] if stats["ranks"] > 1 else []
    if "depth" not in stats:
        return parts
    off_rank = [f"{stats['off_rank_share']:.1%} of entries off-rank"] if stats["off_rank_share"] else []
    cut = [f"depth {stats['depth']}", f"{stats['terms']} thermal terms", f"{stats['unknowns']:,} unknowns"]
    return [*cut, f"engine {stats['engine']}", *parts, *off_rank]


def _print_results(results: dict[str, Result]) -> None:
    for result in results.values():
        how = ", ".join(_how(result.stats))
        print(result, f"  {how}\n" if how else "", sep="\n")
    reference = reference_of(results)
    for result in results.values():
        if reference is not None and result is not reference:
            print(compare(result, reference), end="\n\n")


def _use_files_only() -> None:
    import matplotlib

    matplotlib.use("agg")


def _save_figure(figure: Any, path: Path) -> None:
    import matplotlib.pyplot as plt

    with atomic(path) as file:
        figure.savefig(file, format=path.suffix[1:], dpi=150)
    plt.close(figure)


def _matrix_lines(model: Model) -> list[str]:
    shown = min(model.size, SHOWN_STATES)
    rows = [["", *model.states[:shown]]]
    rows += [
        [name, *(f"{value:.6g}" for value in row[:shown])]
        for name, row in zip(model.states[:shown], model.hamiltonian, strict=False)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["    " + "  ".join(map(str.rjust, row, widths)) for row in rows]
    return lines + [f"    (the first {shown} of {model.size} states)"] * (shown < model.size)


def check(options: Namespace) -> None:
    for condition in _conditions(options, team_for())[0]:
        model = condition.model
        print(f"{condition.name}: " * bool(condition.name) + repr(model))
        unit = model.unit_system.energy_label
        print(
            f"  the Hamiltonian as it was understood, in {unit}, with {model.energies} energies:",
            *_matrix_lines(model),
            sep="\n",
        )
        for bath in model.baths:
            print(f"  bath {bath.name}: Λ = {bath.density.reorganization:.6g} {unit}; {bath.density!r}")
        for size in _estimates(condition, options):
            print(f"  {size!r}")
    print(f"{options.model} is valid.")


def plot(options: Namespace) -> None:
    target = options.output or options.results[0].with_suffix(".png")
    validate.choice("the ending of --output", target.suffix, FIGURE_FORMATS)
    results = [load(path) for path in options.results]
    if len({(result.model.size, len(result.model.baths), result.model.units) for result in results}) > 1:
        raise InputError("the results differ in states, baths or units: plot them one at a time.")
    require_writable(target.parent)
    _use_files_only()
    from ..plot import plot_results

    _save_figure(plot_results(results), target)
    print(f"Wrote {target}")


def example(options: Namespace) -> None:
    bundled = importlib.resources.files("heomdiss.data")
    texts = {file.name[:-5]: file.read_text("utf-8") for file in bundled.iterdir() if file.name.endswith(".toml")}
    if options.name is None:
        for name in sorted(texts):
            print(f"{name:<18}{tomllib.loads(texts[name])['title']}")
        return
    name = validate.choice("NAME", options.name.removesuffix(".toml"), sorted(texts))
    files = {
        file: bundled.joinpath(file).read_bytes()
        for file in (f"{name}.toml", *re.findall(r'file = "(.+?)"', texts[name]))
    }
    for file, contents in files.items():
        if (options.output / file).exists() and (options.output / file).read_bytes() != contents:
            raise InputError(f"{options.output / file} exists and differs: move it away, or choose a folder with -o.")
    require_writable(options.output)
    for file, contents in files.items():
        with atomic(options.output / file) as target:
            target.write(contents)
    print(f"Wrote {', '.join(files)}. Next: heomdiss run {options.output / name}.toml")


def info(_: Namespace) -> None:
    team = team_for()
    print(f"heomdiss {__version__}, Python {platform.python_version()}, {platform.machine()}")
    for package in ("numpy", "scipy", "qutip", "h5py", "petsc4py", "slepc4py", "mpi4py"):
        try:
            print(f"{package}: {importlib.metadata.version(package)}")
        except importlib.metadata.PackageNotFoundError:
            print(f"{package}: not installed")
    print("engine: " + ("petsc" if (problem := petsc_problem(team)) is None else f"scipy, as {problem}"))
    print(f"MPI ranks: {team.size}; per rank, {thread_count(team)} threads and {format_bytes(memory_per_rank(team))}")
    print("vector instructions: " + ({8: "AVX-512", 4: "AVX2 and FMA"}.get(_kernels.WIDEST, "the platform's baseline")))
