#!/usr/bin/env bash
# Create .venv from the pinned versions, unless it is up to date. PYTHON chooses the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."
wanted=$(cat pyproject.toml requirements.lock <(pwd) | cksum)
version() { "$1" -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2> /dev/null || true; }
present=$(version .venv/bin/python)
is_chosen() { [ -n "$present" ] && { [ -z "${PYTHON:-}" ] || [ "$(version "$PYTHON")" = "$present" ]; }; }
is_chosen && [ "$(cat .venv/.installed 2> /dev/null)" = "$wanted" ] && exit 0

is_supported() { [[ "$1" =~ ^3\.1[123]$ ]]; }
if ! { is_chosen && is_supported "$present" && [ -x .venv/bin/pip ]; }; then
    python=""
    for candidate in ${PYTHON:+"$PYTHON"} $([ -n "${PYTHON:-}" ] || echo python3 python3.13 python3.12 python3.11); do
        if is_supported "$(version "$candidate")"; then python=$candidate && break; fi
    done
    if [ -z "$python" ]; then
        echo "error: bpinn needs Python 3.11 to 3.13, and ${PYTHON:-python3} is not one; name one with PYTHON=..." >&2
        exit 1
    fi
    "$python" -m venv --clear .venv  # a venv keeps the interpreter that first made it
fi
echo "Setting up .venv; this takes a minute or two." >&2
.venv/bin/python -m pip install --quiet --requirement requirements.lock --editable .
echo "$wanted" > .venv/.installed
