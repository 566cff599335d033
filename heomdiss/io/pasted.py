"""Matrices pasted from LaTeX, Mathematica, MATLAB or NumPy, as plain lines."""

import re

from ..errors import InputError
from .files import PathLike

Lines = list[tuple[int, str]]
_NESTED = re.compile(r"[\[{]\s*[\[{]")
_INNERMOST = re.compile(r"[\[{]([^\[\]{}]*)[\]}]")
_MATLAB = re.compile(r"\s*(?:\w+\s*=\s*)?\[([^\[\]]*)\]\s*;?\s*")
_FACTOR = re.compile(r"^[ \t]*1\.0+(e[-+]\d+)[ \t]*\*[ \t]*$", re.MULTILINE)
_POWER = re.compile(r"[ \t]?\\(?:times|cdot) ?10\^\{?([-+]?\d+)\}?")
_FRAME = re.compile(r"^.*\\begin\{\w+\*?\}(?:\{[^{}\n]*\})?|\\end\{\w+\*?\}.*", re.MULTILINE)
_MARKUP = re.compile(r"\\(?:hline|\w{3,6}rule|math(?:bf|rm)|text(?:bf|it|rm)?|bf|phantom\{[^{}]*\}|[,;! \]\[])|[${}~]")


def plain_lines(path: PathLike, text: str) -> Lines:
    """The lines of `text` with their numbers. A pasted matrix gets one for each row."""
    if "&" in text and "\\\\" in text:
        return _latex(text)
    if _NESTED.search(text):
        return _nested(path, text)
    if match := _MATLAB.fullmatch(text):
        body = "\n" * text.count("\n", 0, match.start(1)) + re.sub(r"\.\.\.[ \t]*\n", " ", match[1])
        return _pieces(body.replace(";", "\0").replace("\n", "\0\n").replace(",", " "), "\0")
    if re.search(r"Columns? \d+ through", text):
        raise InputError(f"{path} is MATLAB's printout in blocks of columns: save it with writematrix.")
    if match := _FACTOR.search(text):  # MATLAB prints a common factor first
        scaled = re.sub(r"\d*\.\d+", rf"\g<0>{match[1]}", text[match.end() :])
        text = text[: match.start()] + scaled
    return list(enumerate(text.split("\n"), 1))


def _pieces(text: str, end: str) -> Lines:
    lines, number = [], 1
    for piece in text.split(end):
        lines.append((number + piece[: len(piece) - len(piece.lstrip())].count("\n"), piece.replace("\n", " ")))
        number += piece.count("\n")
    return lines


def _latex(text: str) -> Lines:
    start = max(text.rfind("\n", 0, max(text.rfind("\\begin", 0, text.find("&")), 0)), 0)
    body = "\n" * text.count("\n", 0, start) + _POWER.sub(r"e\1", _FRAME.sub("", text[start:]))
    body = _MARKUP.sub("", re.sub(r"\\\\(?:\[[^\]\n]*\])?", "\0", body)).replace("--", "-")
    return _pieces(body.replace("&", ";"), "\0")


def _nested(path: PathLike, text: str) -> Lines:
    if "..." in text:
        raise InputError(f"{path} is a printout with entries left out (...): save the array with numpy.savetxt.")
    first = _NESTED.search(text)
    assert first is not None
    end = max(text.rfind("]"), text.rfind("}")) + 1
    before, _, opening = text[: first.start()].rpartition("\n")
    if re.search(r"[*/]", opening + text[end:].split("\n")[0]) or re.search(
        r"\d", _INNERMOST.sub("", text[first.start() : end])
    ):
        raise InputError(f"{path} has a factor or a number outside its rows: give the matrix alone.")
    lines = list(enumerate(before.split("\n"), 1)) if before else []
    number, position = 1, 0
    for match in _INNERMOST.finditer(text, first.start()):
        number, position = number + text.count("\n", position, match.start()), match.start()
        row = re.sub(r"`[\d.]*", "", match[1]).replace("*^", "e").replace("\n", " ")
        row = re.sub(r" *([-+]) *([\d.]+(?:e[-+]?\d+)?)[ *]?[Ij]\b", r"\1\2j", row)
        lines.append((number, row.replace(",", " ")))
    return lines
