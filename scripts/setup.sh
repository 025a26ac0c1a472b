#!/bin/sh
# Make .venv with epivsi and its pinned dependencies. It does nothing if they are in place.
# Usage: setup.sh EXTRAS [peers]      "peers" adds the packages that benchmarks compare with.
set -eu
cd "$(dirname "$0")/.."
VENV=${VENV:-.venv}

# Weak forms are compiled at run time, against Python's headers.
SUITABLE='
import ensurepip, os, sys, sysconfig
headers = os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h"))
sys.exit(sys.version_info < (3, 12) or not headers)'

find_python() {
    pyenv=${PYENV_ROOT:-${HOME:-}/.pyenv}/versions
    if [ -n "${PYTHON:-}" ]; then
        set -- "$PYTHON"
    else
        set -- python3.12 "$pyenv"/3.12*/bin/python python3.13 "$pyenv"/3.13*/bin/python \
            python3 python
    fi
    for candidate; do
        if "$candidate" -c "$SUITABLE" 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    cat >&2 <<END
epivsi needs Python 3.12 or later with its venv module and headers${PYTHON:+; $PYTHON is not that}.
  Debian 13, Ubuntu 24.04:  sudo apt-get install python3-venv python3-dev
  Elsewhere:                pyenv install 3.12, or name one: make demo PYTHON=/path/to/python
END
    exit 1
}

install() {
    "$VENV/bin/uv" pip install --quiet --python "$VENV/bin/python" --compile-bytecode "$@"
}

if [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "DOLFINx has a wheel only for Linux x86_64. For $(uname -sm), see docs/install.md." >&2
    exit 1
fi
sh scripts/system-packages.sh

pins=$(cat pyproject.toml constraints.txt ${2:+benchmarks/peers.txt} | cksum | cut -d' ' -f1)
stamp="$VENV/.ready-$1${2:+-$2}"
[ "$(cat "$stamp" 2>/dev/null)" != "$pins" ] || exit 0

echo "Setting up $VENV with epivsi[$1]; the first time takes a few minutes" >&2
if [ ! -x "$VENV/bin/uv" ]; then
    python=$(find_python)
    "$python" -m venv "$VENV"
    "$VENV/bin/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt uv >&2
fi
install --constraint constraints.txt --build-constraint constraints.txt --editable ".[$1]"
# uv leaves an editable package as source, which a read-only checkout would compile on every run.
"$VENV/bin/python" -m compileall -q epivsi || true
# dolfinx-adjoint asks for DOLFINx under a name that has no wheel, so peers come without resolving.
[ -z "${2:-}" ] || install --no-deps --requirement benchmarks/peers.txt
echo "$pins" >"$stamp"
