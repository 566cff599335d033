#!/usr/bin/env bash
# Install heomdiss into .venv and run the main job, or the model file given. PETSc is not built.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
bash "$root/tools/install.sh"
[ $# -gt 0 ] || set -- "$root/data/dimer.toml"
exec "$root/.venv/bin/heomdiss" run "$@"
