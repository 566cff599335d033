#!/usr/bin/env bash
# Install MPICH, PETSc and SLEPc into .venv. The wheels are built once (10 to 15 minutes) and cached.
# Clusters have their own PETSc and MPI: see docs/clusters.md instead.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=$PWD/.venv
[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
export PATH=$venv/bin:$PATH
unset PETSC_DIR PETSC_ARCH SLEPC_DIR

loads() { python -c 'from petsc4py import PETSc; from slepc4py import SLEPc; import mpi4py' 2>/dev/null; }
if loads; then exit 0; fi

version=3.26.1
system=$( (. /etc/os-release && echo "$ID$VERSION_ID") 2>/dev/null || uname -s)
abi=$(python -c 'import sys; print(sys.implementation.cache_tag)')
cache=${XDG_CACHE_HOME:-$HOME/.cache}/heomdiss/petsc-$version-$system-$(uname -m)-$abi
mkdir -p "$cache"

if ! echo 'int main(void){return 0;}' | cc -x c - -llapack -lblas -o /dev/null 2>/dev/null; then
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq build-essential libopenblas-dev
    else
        echo "PETSc needs a C compiler, BLAS and LAPACK: sudo apt-get install build-essential libopenblas-dev" >&2
        exit 1
    fi
fi
pip install --quiet setuptools wheel numpy cython patchelf 'mpich>=5,<6' mpi4py

export PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-cuda=0 --with-hip=0 --with-x=0 --with-debugging=0 COPTFLAGS=-O3"

packages=$(python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')

# A cached wheel still points at the environment that built it, which may be gone.
relocate() {
    local folder=$packages/$1 old file
    old=$(cat "$cache/$1.built-in")
    while read -r file; do
        patchelf --print-rpath "$file" >/dev/null 2>&1 || continue # a linker script
        patchelf --set-rpath "$venv/lib:$packages/petsc/lib:$packages/slepc/lib" "$file"
    done < <(find "$folder/lib" -type f \( -name '*.so' -o -name '*.so.*' \))
    while read -r file; do
        python -c 'import sys, pathlib; p = pathlib.Path(sys.argv[1]); p.write_bytes(p.read_bytes().replace(*map(str.encode, sys.argv[2:])))' \
            "$file" "$old" "$venv"
    done < <(grep -rIlF "$old" "$folder")
}

install() {
    if [ ! -f "$cache/$1.built-in" ]; then
        echo "Building $1 $version into $cache"
        rm -f "$cache/$1-$version"-*.whl
        pip wheel --quiet --no-cache-dir --no-build-isolation --no-deps --wheel-dir "$cache" "$1==$version"
        echo "$venv" >"$cache/$1.built-in"
    fi
    pip install --quiet --no-deps --force-reinstall "$cache/$1-$version"-*.whl
    relocate "$1"
}

install petsc
export PETSC_DIR=$packages/petsc
CFLAGS="-O0 -g0" install petsc4py # thin bindings: optimising them costs minutes and gains nothing
install slepc
export SLEPC_DIR=$packages/slepc
CFLAGS="-O0 -g0" install slepc4py

unset PETSC_DIR SLEPC_DIR
loads || { echo "PETSc was installed but does not load. Delete $cache and run this again." >&2; exit 1; }
