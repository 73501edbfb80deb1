#!/usr/bin/env bash
# Train the model that ships inside the package, and put it there. Running this again resumes.
set -euo pipefail
cd "$(dirname "$0")/.."
.venv/bin/python train.py experiment=shipped logger=csv out=outputs/shipped
.venv/bin/python train.py experiment=shipped_polish logger=csv out=outputs/shipped_polish
cp outputs/shipped_polish/model.safetensors src/bpinn/inference/shipped.safetensors
