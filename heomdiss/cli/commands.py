"""What each command does."""

import importlib.metadata
import importlib.resources
import platform
import re
import signal
import time
import tomllib
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from .. import validate
from ..advice import advise
from ..condition import Condition
from ..context import Context
from ..engines import _kernels, get_engine, petsc_problem
from ..errors import CalculationError, InputError
from ..heom.method import HEOM
from ..io.document import located
from ..io.files import atomic, require_writable
from ..io.model_file import ModelFile, read_file
from ..io.results import load
from ..io.spectra import load_spectrum
from ..model import Model
from ..optics.spectrum import Spectrum
from ..parallel import Team, team_for
from ..report.page import write_report
from ..resources import format_bytes, memory_per_rank, serial_blas, thread_count
from ..result import Estimate, Result
from ..solve import estimate
from ..sweeps.folder import locked
from ..sweeps.outcome import Sweep
from ..sweeps.run import sweep
from ..version import __version__
from .outputs import WRITTEN, finish, run_optical, save_figure, use_files_only

SHOWN_STATES = 16
FIGURES: tuple[str, ...] = (
    "overview",
    "where",
    "when",
    "rate",
    "uptake",
    "path",
    "why",
    "populations",
    "exchange",
    "difference",
    "convergence",
    "densities",
)
FIGURE_FORMATS = (".png", ".pdf", ".svg")


def wait_for_message(speaks: bool) -> None:
    """A launcher ends all ranks when one fails, so the silent ones give the first rank time to say why."""
    if not speaks:
        time.sleep(1)


def _read(options: Namespace, team: Team) -> tuple[ModelFile, list[Condition]]:
    """What is asked for, and all conditions of the file."""
    with team.failing_together():
        whole = read_file(options.model, options.method)
        known = [item.name for item in whole.conditions] + [job.name for job in whole.optical]
        names = [validate.choice("--only", name, dict.fromkeys(known)) for name in options.only or ()] or known
    chosen = (
        [item for item in whole.conditions if item.name in names],
        [job for job in whole.optical if job.name in names],
    )
    return ModelFile(whole.title, *chosen), whole.conditions


def _estimates(condition: Condition, options: Namespace) -> list[Estimate]:
    with located(condition.name):
        return [
            estimate(condition.model, method, **condition.arguments, max_memory=options.max_memory)
            for method in condition.methods.values()
        ]


def run(options: Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a sweep's workers are stopped too
    team = team_for()
    (asked, listed), folder = _read(options, team), options.output or Path(f"{options.model.stem}_results")
    conditions = asked.conditions
    with team.failing_together():
        for engine in {m.engine for c in conditions for m in c.methods.values() if isinstance(m, HEOM)}:
            get_engine(engine, team)
        if len(conditions) == 1:
            _estimates(conditions[0], options)
    settings = {name: getattr(options, name) for name in ("workers", "fresh", "checkpoint_interval", "max_memory")}
    with locked(folder, team):
        team.on_root(lambda: [(folder / name).unlink(missing_ok=True) for name in WRITTEN])
        done = sweep(conditions, folder, **settings, part_of=listed) if conditions else Sweep([])
        optical = {job.name: run_optical(job, folder, team) for job in asked.optical}
        team.on_root(lambda: finish(done, optical, folder, asked.title))
    if failed := sum(len(section.failures) for section in optical.values()):
        raise CalculationError(f"{failed} optical spectra FAILED; the reasons are above.")
    if done.failures:
        only_input = all(isinstance(outcome.error, InputError) for outcome in done.failures) and len(conditions) == 1
        count = f"{len(done.failures)} of {len(done.outcomes)} runs FAILED; the reasons are above and in summary.csv."
        raise (InputError if only_input else CalculationError)(count)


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
    asked = _read(options, team := team_for())[0]
    for job in asked.optical:
        print(
            f"{job.name}: " * bool(job.name)
            + f"{' and '.join(job.kinds)} of {job.model!r}, by {', '.join(job.methods)}"
        )
    for condition in asked.conditions:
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
        context = Context(Team(), thread_count(team), memory_per_rank(team, options.max_memory))
        with serial_blas():
            print(*(f"  {line}" for line in advise(condition._problem(), context)), sep="\n")
    print(f"{options.model} is valid.")


def _load_any(path: Path) -> Result | Spectrum:
    with suppress(InputError):
        return load_spectrum(path)
    return load(path)


def plot(options: Namespace) -> None:
    names = list(dict.fromkeys(options.figure or ["overview"]))
    target = options.output or options.results[0].with_suffix(".png")
    validate.choice("the ending of --output", target.suffix, FIGURE_FORMATS)
    loaded = [_load_any(path) for path in options.results]
    results, spectra = (
        [item for item in loaded if isinstance(item, Result)],
        [item for item in loaded if isinstance(item, Spectrum)],
    )
    if (results and spectra) or len(
        {(item.model.size, len(item.model.baths), item.model.units) for item in loaded}
    ) > 1:
        raise InputError("the results differ in kind, states, baths or units: plot them one at a time.")
    require_writable(target.parent)
    use_files_only()
    from ..plot import plot_spectra
    from ..plot.catalogue import draw, draw_if_possible

    is_named = bool(options.figure and (len(names) > 1 or "all" in names or not options.output)) and not spectra
    for name in ["spectra"] if spectra else FIGURES if "all" in names else names:
        figure = (
            plot_spectra(spectra).figure if spectra else (draw_if_possible if "all" in names else draw)(name, results)
        )
        if figure is not None:
            save_figure(figure, path := target.with_stem(f"{target.stem}_{name}") if is_named else target)
            print(f"Wrote {path}")


def report(options: Namespace) -> None:
    target = options.output or options.results[0].with_name("report.html")
    validate.choice("the ending of --output", target.suffix, (".html", ".htm"))
    paths = list(dict.fromkeys(options.results))
    is_distinct = len({path.stem for path in paths}) == len(paths)
    loaded = {path.stem if is_distinct else str(path.with_suffix("")): _load_any(path) for path in paths}
    require_writable(target.parent)
    use_files_only()
    write_report(loaded, target, title=options.title)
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
