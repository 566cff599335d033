#!/usr/bin/env bash
# Install everything, PETSc and SLEPc included, and run ruff, mypy and every test. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
bash tools/install.sh "[test]"
bash tools/install_petsc.sh
export PATH=$PWD/.venv/bin:$PATH
ruff check .
mypy
REQUIRE_PETSC=1 OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
