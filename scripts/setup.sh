#!/usr/bin/env bash
# Create .venv from the pinned versions, unless it is up to date. PYTHON chooses the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."
wanted=$(cat pyproject.toml requirements.lock <(pwd) | cksum)
[ "$(cat .venv/.installed 2>/dev/null)" = "$wanted" ] && exit 0
echo "Setting up .venv; this takes a minute or two." >&2
"${PYTHON:-python3}" -m venv .venv
.venv/bin/python -m pip install --quiet --requirement requirements.lock --editable .
echo "$wanted" > .venv/.installed
