"""Running the command line and scripts in other processes, with and without mpiexec."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

TIMEOUT = 180
HEOMDISS = [sys.executable, "-m", "heomdiss"]
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

DIMER = """
temperature = 1.0
hamiltonian = [[2.0, 0.25], [0.25, 0.0]]
[[bath]]
coupling = "each"
density = { kind = "drude", reorganization = 0.2, cutoff = 0.5 }
[run]
initial = "1"
times = { stop = 20, count = 5 }
frequencies = [0.5, 1, 2]
"""


@contextmanager
def started(command, ranks=None, cwd=None, **variables):
    """A process that is killed, with its descendants, on the way out."""
    launcher = [] if ranks is None else [MPIEXEC, "-n", str(ranks)]
    path = os.pathsep.join([*filter(None, [variables.pop("first_in_path", None)]), str(Path(__file__).parent)])
    environment = os.environ | {"PYTHONPATH": path, "PYTHONUTF8": "1"} | variables
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*launcher, *map(str, command)], cwd=cwd, env=environment, text=True, **pipes) as process:
        try:
            yield process
        finally:
            kill(process)


def kill(process):
    if process.poll() is None:
        parent = psutil.Process(process.pid)
        family = [*parent.children(recursive=True), parent]
        for member in family:
            if member.is_running():
                member.kill()
        process.wait()


def run(command, ranks=None, cwd=None, **variables):
    with started(command, ranks, cwd, **variables) as process:
        out, err = process.communicate(timeout=TIMEOUT)
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def script(code):
    return [sys.executable, "-c", code]


def wait_until(condition, process):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert process.poll() is None, f"the process ended first: {process.communicate()}"
        assert time.monotonic() < deadline
        time.sleep(0.02)
