import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import torch
from helpers import experiment

from bpinn import InputError
from bpinn.parallel import in_processes

WAITING = """
import itertools, time
from bpinn.parallel import in_processes
numbers = in_processes(abs, itertools.count(), 2)
print(next(numbers), flush=True)
input()
"""


def test_workers_draw_the_scenes_of_one_process(monkeypatch):
    def scenes():
        data = experiment("data.source.train=90", "data.source.size=32").data
        return [record.scene for record in data.records["train"]]

    alone = scenes()
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    np.testing.assert_array_equal(scenes(), alone)


@pytest.mark.parametrize("physics", [True, False])
def test_workers_cut_the_blind_batches_of_one_process(physics):
    data = experiment("task=mixed", f"loss.physics={physics}").data
    for index, step in enumerate(in_processes(data.step, range(5), 2)):
        ((theirs,),), ((ours,),) = step.batches, data.step(index).batches
        assert torch.equal(theirs.hidden.view, ours.hidden.view) and torch.equal(theirs.label, ours.label)
        assert len(theirs.hidden.cameras) == physics * len(ours.observed)


def test_a_workers_refusal_is_its_message_alone():
    def refuse(number):
        raise InputError(f"no {number}")

    with pytest.raises(InputError, match=r"^no 0$"):
        list(in_processes(refuse, range(9), 2))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there are no workers")
@pytest.mark.parametrize("is_killed", [False, True])
def test_no_worker_outlives_its_program(is_killed):
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", WAITING], text=True, **pipes) as process:
        assert process.stdout.readline() == "0\n"
        if is_killed:
            os.kill(process.pid, signal.SIGKILL)
        process.communicate("\n", timeout=60)  # which waits for every holder of the pipe
    assert process.returncode == -signal.SIGKILL * is_killed
