#!/usr/bin/env bash
# Builds the Dockerfile and runs its default command, and then mpirun, with buildah and no Docker engine.
# It needs root on Debian or Ubuntu. The base image is bootstrapped from the host's Debian mirror.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
"$root/scripts/system-packages.sh" buildah debootstrap jq

export BUILDAH_ISOLATION=chroot
buildah=(buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs)
debootstrap --variant=minbase trixie "$work/base" ${MIRROR:+"$MIRROR"} >/dev/null
base="$("${buildah[@]}" from scratch)"
"${buildah[@]}" add --quiet "$base" "$work/base" /
"${buildah[@]}" commit --quiet --rm "$base" base

certificates=/etc/ssl/certs/ca-certificates.crt
"${buildah[@]}" bud --build-arg BASE=localhost/base --build-arg PIP_CERT=/mnt/ca.crt \
    --volume "$certificates:/mnt/ca.crt:ro" --tag roomfenicsx "$root"

mkdir -m 777 "$work/mounted"
cp -r "$root/meshes" "$work/mounted"
container="$("${buildah[@]}" from localhost/roomfenicsx)"
inside=("${buildah[@]}" run --volume "$work/mounted:/work" "$container" --)
mapfile -t default < <("${buildah[@]}" inspect --type image localhost/roomfenicsx | jq -r '.OCIv1.config.Cmd[]')
test "$("${inside[@]}" id -u)" != 0
"${inside[@]}" "${default[@]}"
"${inside[@]}" mpirun -n 2 roomfenicsx run meshes/hall.toml 2>&1
for name in paper hall; do
    test -s "$work/mounted/results/$name/figures/temperature.png"
done
echo "The image works."
