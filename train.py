"""Train a model: `python train.py task=sr`. The options are in conf/."""

import sys

from bpinn.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
