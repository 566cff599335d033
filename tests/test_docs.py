"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from models import ROOT

import heomdiss as hd
from heomdiss.cli import main

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(name, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGES[name].read_text("utf-8"))


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_python_examples(name, tmp_path, monkeypatch):
    """A page's blocks form one script, with assertions of its own."""
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(compile("".join(blocks(name, "python")), name, "exec"), names)
    results = [value for value in names.values() if isinstance(value, names["hd"].Result)]
    assert results and min(result.error for result in results) < 1e-3


@pytest.mark.parametrize("text", [text for name in PAGES for text in blocks(name, "toml")], ids=len)
def test_model_files(text, tmp_path):
    (tmp_path / "model.toml").write_text(text, "utf-8")
    assert main(["run", str(tmp_path / "model.toml"), "-o", str(tmp_path), "--workers", "1"]) == 0
    assert "heom,done" in (tmp_path / "summary.csv").read_text("utf-8")


def test_the_tutorial(tmp_path):
    """Its shell commands, one after another."""
    script = "set -e\n" + "".join(blocks("tutorial.md", "sh"))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["bash", "-c", script], cwd=tmp_path, env=environment, check=True, capture_output=True)
    assert hd.load(tmp_path / "mine_results/heom.h5").error < 0.03
    assert (tmp_path / "where.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for target, anchor in re.findall(r"\]\(([^):#]+)#?([^)]*)\)", PAGES[name].read_text("utf-8")):
        path = PAGES[name].parent / target
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
