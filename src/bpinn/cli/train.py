"""`bpinn train`, which is also `python train.py`. Hydra reads the arguments."""

from argparse import ArgumentParser

from bpinn.training.launch import launch


def main(_parser: ArgumentParser, arguments: list[str]) -> int:
    launch(arguments)
    return 0
