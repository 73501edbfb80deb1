#!/usr/bin/env bash
# Train the model that ships inside the package, and put it there. Running this again resumes.
set -euo pipefail
cd "$(dirname "$0")/.."
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1  # the recipes run a process on each core
python=.venv/bin/python
train() { for experiment in "$@"; do $python train.py "experiment=$experiment" logger=csv "out=outputs/$experiment"; done; }

train shipped shipped_polish &
train blind blind_polish
wait $!
$python scripts/assemble_model.py start outputs/shipped_polish outputs/blind_polish outputs/specialist_start.safetensors
train specialist &
train mixed
wait $!
first=outputs/first.safetensors second=outputs/second.safetensors
$python scripts/add_draws.py outputs/mixed $first experiment=draws
SAMPLER=$first $python scripts/add_draws.py outputs/specialist $second experiment=specialist_draws
$python scripts/assemble_model.py pack $first $second src/bpinn/inference/models/shipped.safetensors
