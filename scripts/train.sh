#!/usr/bin/env bash
# Set up if need be, then train: scripts/train.sh task=sr
set -euo pipefail
top="$(dirname "$0")/.."
"$top/scripts/setup.sh"
exec "$top/.venv/bin/python" "$top/train.py" "$@"
