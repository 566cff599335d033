"""The command line: arguments, printing and exit status."""

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import HeomdissError, HeomdissWarning, InputError
from ..parallel import launched_rank
from ..version import __version__
from . import commands

DONE, FAILED, BAD_INPUT = 0, 1, 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "heomdiss",
        description="Where the energy goes in an open quantum system: into which bath, at which frequency, and when.",
        epilog="Exit status: 0 done, 1 the calculation failed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"heomdiss {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        subparser.set_defaults(command=getattr(commands, name), verbose=False)
        return subparser

    run = command("run", "solve a model file, and write results, tables and report.html")
    check = command("check", "validate a model file, estimate size and memory, and recommend a method")
    for subparser in (run, check):
        subparser.add_argument("model", type=Path, metavar="MODEL.toml")
        subparser.add_argument("--method", action="append", metavar="NAME", help="only this method; may be repeated")
        subparser.add_argument("--only", action="append", metavar="NAME", help="only this condition; may be repeated")
        subparser.add_argument("--max-memory", metavar="SIZE", help="per rank or worker, such as 8GB")
    run.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: MODEL_results, in this folder")
    run.add_argument("--workers", type=int, metavar="N", help="processes for a sweep (default: one for each core)")
    run.add_argument("--fresh", action="store_true", help="ignore earlier results and checkpoints")
    run.add_argument("--checkpoint-interval", type=float, default=600, metavar="SECONDS", help="default: 600")
    run.add_argument("-v", "--verbose", action="store_true", help="log each hierarchy as it is solved")
    plot = command("plot", "draw saved results of one model")
    plot.add_argument("results", type=Path, nargs="+", metavar="RESULT.h5")
    plot.add_argument("-o", "--output", type=Path, metavar="FILE", help=".png, .pdf or .svg (default: RESULT.png)")
    figures = "which to draw; may be repeated, and its name then ends each file's: %(choices)s"
    plot.add_argument(
        "-f", "--figure", action="append", choices=(*commands.FIGURES, "all"), metavar="NAME", help=figures
    )
    report = command("report", "write one HTML page of saved results")
    report.add_argument("results", type=Path, nargs="+", metavar="RESULT.h5")
    report.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: report.html, beside the first")
    report.add_argument("--title", default="Where the energy goes")
    example = command("example", "list the bundled model files, or write one")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("-o", "--output", type=Path, default=Path(), metavar="DIR", help="default: this folder")
    command("info", "show versions, the engine and MPI")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    speaks = launched_rank() == 0
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a terminal without ω is no reason to fail
    if not speaks:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    options = _parser().parse_args(arguments)
    logging.basicConfig(format="%(message)s", level=logging.WARNING if speaks else logging.CRITICAL)
    logging.getLogger("heomdiss").setLevel(logging.INFO if options.verbose and speaks else logging.NOTSET)

    def report(kind: str, message: object, *_: Any) -> None:
        if speaks:
            print(f"{kind}: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("default", HeomdissWarning)
        warnings.showwarning = lambda message, *_, **__: report("warning", message)
        try:
            options.command(options)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (HeomdissError, MemoryError, KeyboardInterrupt) as error:
            report("error", str(error) or ("out of memory." if isinstance(error, MemoryError) else "interrupted."))
            commands.wait_for_message(speaks)
            return BAD_INPUT if isinstance(error, InputError) else FAILED
    return DONE
