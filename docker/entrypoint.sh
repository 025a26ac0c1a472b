#!/bin/sh
# `fit ...` runs `epivsi fit ...`; `mpiexec ...`, `python ...` and a shell run as they are.
set -eu

# DOLFINx and Matplotlib both keep files under the home folder. With `--user` there may be
# none, or a read-only one.
if [ ! -w "${HOME:-}" ]; then
    HOME=$(mktemp -d)
    export HOME
fi

case "${1:-}" in
epivsi | mpiexec | mpirun | python | python3 | sh | bash | /*) exec "$@" ;;
*) exec epivsi "$@" ;;
esac
