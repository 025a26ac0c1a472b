#!/bin/sh
# Install the libraries that Gmsh's wheel loads and the C compiler that DOLFINx calls, or print the
# one command that needs root.
set -eu

PACKAGES="gcc libc6-dev libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxft2 \
libxinerama1 libfontconfig1 libgomp1"

missing=""
command -v gcc >/dev/null || command -v cc >/dev/null || missing="a C compiler"
known=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p 2>/dev/null) || exit 0
for library in GLU GL Xrender Xcursor Xfixes Xft Xinerama fontconfig gomp; do
    case "$known" in *"lib$library.so."*) ;; *) missing="$missing lib$library" ;; esac
done
[ -n "$missing" ] || exit 0

if ! command -v apt-get >/dev/null; then
    echo "Missing: $missing. Install your system's equivalents of: $PACKAGES" >&2
    exit 1
elif [ "$(id -u)" -ne 0 ]; then
    echo "Missing: $missing. Run this once, then try again:" >&2
    echo "  sudo sh -c 'apt-get update && apt-get install -y $PACKAGES'" >&2
    exit 1
fi
echo "Installing $missing" >&2
apt-get update -qq >&2
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $PACKAGES >/dev/null
