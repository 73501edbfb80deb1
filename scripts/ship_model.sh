#!/usr/bin/env bash
# Train a model that ships inside the package, and put it there. Running this again resumes.
# The argument is "blind", or "shipped" for the model that is told its camera. By default, both.
set -euo pipefail
cd "$(dirname "$0")/.."
for model in ${1:-shipped blind}; do
    # The blind recipe runs a process on each core.
    threads=$([ "$model" = blind ] && echo "OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1" || true)
    for experiment in "$model" "${model}_polish"; do
        env $threads .venv/bin/python train.py "experiment=$experiment" logger=csv "out=outputs/$experiment"
    done
    cp "outputs/${model}_polish/model.safetensors" "src/bpinn/inference/models/$model.safetensors"
done
