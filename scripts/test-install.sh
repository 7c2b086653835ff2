#!/usr/bin/env bash
# Installs a wheel built here, or the last commit by its git URL, into a new venv outside the checkout,
# and runs the built-in cases there, the slow ones for their first hours. The recipes' test runs the three jobs.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"

"$root/scripts/system-packages.sh"
python="$("$root/scripts/find-python.sh")"
"$python" -m venv venv
if [ "$1" = wheel ]; then
    venv/bin/pip wheel --quiet --no-deps "$root"
    source="$(echo roomfenicsx-*.whl)[dolfinx]"
else
    source="roomfenicsx[dolfinx] @ git+file://localhost$root" # Older pips want a host
fi
venv/bin/pip install --quiet --no-compile --constraint "$root/constraints.txt" "$source"

try_case() {
    local name="$1" shorter=()
    case "$name" in
        meeting-room | floor-heating | vav)
            venv/bin/roomfenicsx check "$name" | tail -n 2
            return ;;
        classroom) shorter=(--set "simulation.end_time=7 h" --set "robustness.mixing=[]") ;;
        room | room3d)
            shorter=(--set "simulation.end_time=2 h" --set simulation.method=linear)
            shorter+=(--set "robustness={mixing=[], wall_mass=[], forecast_delay=[]}") ;;
    esac
    venv/bin/roomfenicsx run "$name" "${shorter[@]}" | tail -n 2
    test -s "results/$name/figures/temperature.png"
}
export -f try_case
basename -s .toml venv/lib/*/site-packages/roomfenicsx/case/builtin/*.toml |
    xargs -P 2 -I NAME bash -euo pipefail -c 'try_case NAME'
