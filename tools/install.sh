#!/usr/bin/env bash
# Make .venv and install this checkout into it, with the extras given, such as "[test]".
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}

has_toolchain() {
    command -v "${CC:-cc}" >/dev/null && "$python" -c '
import ensurepip, os, sysconfig
assert os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h"))' 2>/dev/null
}
if ! has_toolchain; then
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq build-essential python3-dev python3-venv
    else
        echo "heomdiss needs a C compiler and Python's headers: sudo apt-get install build-essential python3-dev python3-venv" >&2
        exit 1
    fi
fi
[ -x .venv/bin/python ] || "$python" -m venv .venv

# The install is editable, so only a change to what is compiled or required makes it stale.
stamp=.venv/heomdiss-installed${1:-}
state=$(cat pyproject.toml setup.py $(find heomdiss -name "*.pyx" -o -name "*.pxi" -o -name "*.h" | sort) | cksum)
if [ "$(cat "$stamp" 2>/dev/null)" != "$state" ] || ! .venv/bin/python -c 'import heomdiss' 2>/dev/null; then
    echo "Installing heomdiss into .venv"
    .venv/bin/python -m pip install --quiet --editable ".${1:-}"
    echo "$state" >"$stamp"
fi
