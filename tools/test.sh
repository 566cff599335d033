#!/usr/bin/env bash
# Install everything, PETSc, SLEPc and Chromium included, and run ruff, mypy and every test. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
bash tools/install.sh "[test]"
bash tools/install_petsc.sh
if ! command -v chromedriver >/dev/null; then
    if [ "$(id -u)" = 0 ]; then admin=(); else admin=(sudo); fi
    echo "Installing Chromium, in which the report is tested"
    "${admin[@]}" apt-get update -qq
    "${admin[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium chromium-driver
fi
export PATH=$PWD/.venv/bin:$PATH
ruff check .
mypy
REQUIRE_PETSC=1 REQUIRE_BROWSER=1 OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 OMP_WAIT_POLICY=passive pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
