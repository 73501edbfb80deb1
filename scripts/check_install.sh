#!/usr/bin/env bash
# Install a built wheel, and then the last commit by its git URL, into a new environment away from
# the checkout. Each must train, with a user's own configs too, and restore.
set -euo pipefail
top=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv env
git clone --quiet "$top" source
env/bin/pip wheel --quiet --no-deps --wheel-dir wheel ./source
mkdir -p mine/task
printf 'defaults: [sr, _self_]\nname: noisy\nnoise_kelvin: 0.3\n' > mine/task/noisy.yaml

for package in wheel/bpinn-*.whl "git+file://$top"; do
    env/bin/pip install --quiet --no-compile --constraint "$top/requirements.lock" "$package"
    env/bin/python -c "import numpy; numpy.save('frame.npy', numpy.random.default_rng(0).normal(20, 0.1, (40, 50)))"
    env/bin/bpinn train task=sr debug=smoke out=runs/sr > /dev/null
    env/bin/bpinn train --config-dir mine task=noisy debug=smoke logger=csv out=runs/noisy > /dev/null
    grep -q 'noise_kelvin: 0.3' runs/noisy/config.yaml
    env/bin/bpinn restore frame.npy
    env/bin/bpinn restore frame.npy --model runs/sr --overwrite
    env/bin/bpinn report runs
    env/bin/pip uninstall --quiet --yes bpinn
    rm -r runs restored
    echo "works when installed from $package"
done
