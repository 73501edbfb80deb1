"""The `bpinn` command. It imports only the module of the command that is asked for."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

import bpinn
from bpinn.allocator import keep_freed_memory
from bpinn.errors import InputError, RunError, explain, memory_errors
from bpinn.startup import quick_imports

COMMANDS = {
    "restore": "deblur or super-resolve thermal files, with error bars",
    "measure": "give the mean and the peak of spots and regions, with intervals",
    "open": "inspect a folder of shots in the browser, and make a report",
    "flatfield": "remove shading and drift from the overlapping frames of a flight",
    "profile": "measure a camera's blur and noise once, from shots of a warm mug",
    "example": "write a synthetic frame, burst or flight to try the other commands on",
    "convert": "write thermal files as float TIFF or CSV",
    "evaluate": "score a model, and other methods, on a folder of sharp frames",
    "train": "train a model, or a sweep of them, from Hydra overrides",
    "resume": "continue an interrupted run or sweep",
    "search": "search hyperparameters with Optuna",
    "export": "write a model of one camera as an ONNX graph",
    "report": "compare runs on a page, in a table or in a figure",
}
RESTORING = ("restore", "measure", "open", "evaluate")
SPINS = 1000  # of an idle thread before it sleeps; GNU OpenMP's own 300,000 starve other processes


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # a console that cannot spell a name must not end a batch
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(prog="bpinn", description=bpinn.__doc__)
    parser.add_argument("--version", action="version", version=bpinn.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    name = parser.parse_args(arguments[:1]).command
    if name in RESTORING and "torch" not in sys.modules and "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", str(SPINS))  # which is read as torch loads
    keep_freed_memory()
    try:
        with quick_imports():
            command = importlib.import_module(f"bpinn.cli.{name}")
        own_parser = argparse.ArgumentParser(f"bpinn {name}", description=COMMANDS[name])
        with memory_errors():
            return int(command.main(own_parser, arguments[1:]))
    except (InputError, RunError, OSError, MemoryError) as error:
        print(f"error: {explain(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
