#!/usr/bin/env bash
# The C compiler for forms, the libraries that Gmsh loads, and OpenGL without a display.
# As root on Debian or Ubuntu this installs what is missing. Otherwise it says what to install.
set -eu
packages=(gcc libc6-dev libgomp1 libglu1-mesa libgl1 libegl1 libgl1-mesa-dri
    libfontconfig1 libxcursor1 libxft2 libxinerama1 libxrender1 "$@")
command -v dpkg-query >/dev/null || exit 0
missing=()
for package in "${packages[@]}"; do
    dpkg-query --show --showformat '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0
if [ "$(id -u)" = 0 ]; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
else
    echo "For mesh files and pictures, also run: sudo apt install ${missing[*]}" >&2
fi
