#!/usr/bin/env bash
# Installs the oldest versions that pyproject.toml allows into a new venv, and runs the quick tests there.
# Arguments go to pytest. VENV names a folder in which to keep the venv.
set -euo pipefail
cd "$(dirname "$0")/.."
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
venv="${VENV:-$work/venv}"

scripts/system-packages.sh
python="$(scripts/find-python.sh)"
"$python" - >"$work/floors.txt" <<'PYTHON'
import sys, tomllib
if sys.version_info >= (3, 13):
    sys.exit("The oldest versions have wheels for Python 3.12 only. Name one with PYTHON=/path/to/python3.12.")
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["control"]:
    print(requirement.replace(">=", "=="))
PYTHON
"$python" -m venv "$venv"
"$venv/bin/pip" install --quiet --no-compile --constraint "$work/floors.txt" --editable ".[dolfinx,test]"
"$venv/bin/pip" check
[ $# -gt 0 ] || set -- -n 2 --dist loadgroup -m "not slow and not long"
PATH="$venv/bin:$PATH" python -m pytest "$@"
