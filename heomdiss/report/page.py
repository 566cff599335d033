"""One HTML page that needs nothing else."""

import importlib.metadata
import platform
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

from .. import validate
from ..compare import differences_between, require_comparable
from ..errors import InputError
from ..io.files import PathLike, atomic
from ..optics.spectrum import Spectrum
from ..result import Result
from ..sweeps.outcome import Sweep
from ..version import __version__
from .sections import Section, as_image, describe_section

NUMBERS = 700_000  # in all interactive maps together, which then take 2 MB
WITH_FIGURES, MOST_SECTIONS = 2, 200


def write_report(results: Any, path: PathLike, *, title: str = "Where the energy goes") -> None:
    """A page of a `Sweep`, or of results and optical spectra: one, a list, or a dict by name."""
    if isinstance(results, Sweep):
        return write_page(sections_of(results), path, title, results)
    listed = results if isinstance(results, Sequence | Mapping) else [results]
    named = (
        dict(listed) if isinstance(listed, Mapping) else {str(number): item for number, item in enumerate(listed, 1)}
    )
    if not named or not all(isinstance(item, Result | Spectrum) for item in named.values()):
        raise validate.bad("results", results, "give a Sweep, or at least one Result or Spectrum")
    groups: list[dict[str, Result]] = []
    for name, item in named.items():
        if isinstance(item, Result):
            group = next((group for group in groups if _are_alike(item, next(iter(group.values())))), None)
            groups.append({name: item}) if group is None else group.update({name: item})
    sections = {", ".join(group) * (len(groups) > 1): Section(group) for group in groups} or {"": Section()}
    next(iter(sections.values())).spectra = [item for item in named.values() if isinstance(item, Spectrum)]
    return write_page(sections, path, title)


def _are_alike(result: Result, other: Result) -> bool:
    try:
        require_comparable(result, other)
    except InputError:
        return False
    return not differences_between(result, other)


def sections_of(done: Sweep) -> dict[str, Section]:
    sections = {name: Section(results) for name, results in done.results.items()}
    for outcome in done.failures:
        section = sections[outcome.condition]
        section.failures = [*section.failures, f"{outcome.method} FAILED: {outcome.messages[0]}"]
    return sections


def write_page(sections: Mapping[str, Section], path: PathLike, title: str, done: Sweep | None = None) -> None:
    import jinja2
    from plotly.offline import get_plotlyjs

    shown, files = list(sections.items())[:MOST_SECTIONS], resources.files(__package__)
    described = [describe_section(*item, NUMBERS / len(shown), len(shown) <= WITH_FIGURES) for item in shown]
    overview: dict[str, Any] | None = None
    if done is not None and len(sections) > 1:
        figure = done.plot()
        overview = {
            "table": done.table(),
            "figure": as_image(figure, "Each condition.", min(110, 1800 / figure.get_figwidth())),
        }
    versions = {"heomdiss": __version__, "Python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "qutip")}
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        files.joinpath("page.html").read_text("utf-8")
    )
    scripts = {"plotly": get_plotlyjs(), "script": files.joinpath("page.js").read_text("utf-8")}
    page = template.render(
        title=title, sections=described, total=len(sections), overview=overview, versions=versions, **scripts
    )
    with atomic(path) as file:
        file.write(page.encode())
