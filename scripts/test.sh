#!/usr/bin/env bash
# Set up if need be, then run the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh
exec .venv/bin/python -m pytest --quiet --numprocesses 2 --dist worksteal "$@"
