#!/usr/bin/env bash
# Prints a Python of version 3.12 or later that really runs and can make a venv. PYTHON is tried first.
set -u
candidates=("${PYTHON:-}" python3.12 python3.13 python3 python3.14 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python)
if command -v uv >/dev/null; then
    candidates+=("$(uv python find '>=3.12' 2>/dev/null)")
fi
for python in "${candidates[@]}"; do
    "$python" -c 'import ensurepip, sys, venv; assert sys.version_info >= (3, 12); print(sys.executable)' 2>/dev/null && exit
done
echo "No Python 3.12 or later was found. Install one (apt install python3-venv python3-dev on Debian 13 or" >&2
echo "Ubuntu 24.04; or uv python install 3.12), or name one with PYTHON=/path/to/python." >&2
exit 1
