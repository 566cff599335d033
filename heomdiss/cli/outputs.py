"""What a run prints, draws and writes besides its results."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..compare import compare
from ..errors import HeomdissError, warn
from ..io.extras import OpticalJob
from ..io.files import atomic, require_writable
from ..io.spectra import write_spectrum_table
from ..optics.run import absorption, fluorescence
from ..optics.spectrum import Spectrum
from ..parallel import Team
from ..report.page import sections_of, write_page
from ..report.sections import Section
from ..result import Result
from ..sweeps.folder import stem_of
from ..sweeps.outcome import Sweep, reference_of

WRITTEN = ("figure.png", "fit.png", "report.html")


def use_files_only() -> None:
    import matplotlib

    matplotlib.use("agg")


def save_figure(figure: Any, path: Path) -> None:
    import matplotlib.pyplot as plt

    with atomic(path) as file:
        figure.savefig(file, format=path.suffix[1:], dpi=150)
    plt.close(figure)


def run_optical(job: OpticalJob, folder: Path, team: Team) -> Section:
    """Each spectrum is saved as it finishes, and a failure stops no other."""
    spectra, failures = [], []
    for kind in job.kinds:
        for name, method in job.methods.items():
            stem, function = (
                stem_of(folder, job.name, f"{name}_{kind}"),
                absorption if kind == "absorption" else fluorescence,
            )
            paths = [stem.with_name(stem.name + ending) for ending in (".h5", ".csv")]
            try:
                spectrum = function(job.model, job.dipoles, job.frequencies, method=method, comm=team, **job.options)
            except HeomdissError as error:
                failures.append(f"{name}, {kind} FAILED: {error}")
                warn(failures[-1])
                continue
            team.on_root(partial(_store, spectrum, paths))
            spectra.append(spectrum)
    return Section({}, spectra, job.measured, failures)


def _store(spectrum: Spectrum, paths: Sequence[Path]) -> None:
    require_writable(paths[0].parent)
    spectrum.save(paths[0])
    write_spectrum_table(spectrum, paths[1])


def finish(done: Sweep, optical: dict[str, Section], folder: Path, title: str) -> None:
    use_files_only()
    from ..plot import plot_results

    if len(done.results) > 1:
        save_figure(done.plot(), folder / "figure.png")
        print(done)
    elif results := next(iter(done.results.values()), None):
        save_figure(plot_results(list(results.values())), folder / "figure.png")
        for result in results.values():
            if result.stats.get("fits"):
                save_figure(result.plot_densities(), folder / "fit.png")
        _print_results(results)
    sections = sections_of(done)
    for name, extra in optical.items():
        ours = sections.get(name, Section())
        sections[name] = Section(ours.results, extra.spectra, extra.measured, [*ours.failures, *extra.failures])
        print(*extra.spectra, sep="\n", end="\n\n")
    if reused := sum(outcome.reused for outcome in done.outcomes):
        print(f"{reused} of {len(done.outcomes)} results were reused from an earlier run; --fresh recomputes them.")
    if any(section.results or section.spectra for section in sections.values()):
        write_page(sections, folder / "report.html", title, done if done.outcomes else None)
        print(f"Results, tables and figures are in {folder}. Open {folder / 'report.html'}")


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
