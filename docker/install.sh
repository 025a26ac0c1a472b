#!/bin/sh
# Turn a minimal Debian 13 into the epivsi image. Run as root; the Dockerfile does nothing else.
# Usage: install.sh all|pde
set -eu
cd "$(dirname "$0")/.."
PREFIX=/opt/epivsi

case "${1:-}" in
all) limit_mb=3900 modules="dolfinx, gmsh, h5py, tensorflow" ;;
pde) limit_mb=2400 modules="dolfinx, gmsh, h5py" ;;
*) echo "Usage: install.sh all|pde" >&2 && exit 2 ;;
esac

# DOLFINx compiles weak forms at run time, so the compiler and Python's headers stay in the image.
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    ca-certificates python3-dev python3-venv tini >/dev/null
sh scripts/system-packages.sh

tools=$(mktemp -d)
python3 -m venv "$tools"
"$tools/bin/pip" install --quiet --no-cache-dir --constraint constraints.txt uv
python3 -m venv --without-pip "$PREFIX"
UV_CACHE_DIR=${UV_CACHE_DIR:-$tools/cache} "$tools/bin/uv" pip install --quiet \
    --python "$PREFIX/bin/python" --link-mode copy --compile-bytecode \
    --constraint constraints.txt --build-constraint constraints.txt ".[$1]"
install -m 755 docker/entrypoint.sh "$PREFIX/bin/epivsi-entrypoint"

if [ "$1" = all ]; then
    # TensorFlow's C++ headers and symbol tables serve only those who extend or debug it.
    tensorflow=$(echo "$PREFIX"/lib/python3*/site-packages/tensorflow)
    rm -r "$tensorflow/include"
    strip --strip-unneeded "$tensorflow"/libtensorflow_cc.so.* \
        "$tensorflow"/libtensorflow_framework.so.*
fi
apt-get clean
rm -rf "$tools" /var/lib/apt/lists/*

useradd --create-home --uid 1000 --user-group epivsi
install -d -m 1777 /data

# A broken library or a swollen image fails the build.
"$PREFIX/bin/python" -c "from mpi4py import MPI; import $modules"
size_mb=$(du -smc /usr /opt /var | tail -n 1 | cut -f1)
echo "The image holds $size_mb MB; its limit is $limit_mb MB."
[ "$size_mb" -le "$limit_mb" ]
