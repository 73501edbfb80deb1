import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file
from scipy import ndimage

from bpinn.data.scenes import synthetic_scene

ROOT = Path(__file__).parents[1]
BPINN = [sys.executable, "-c", "import sys; from bpinn.cli.main import main; sys.exit(main())"]
STORED = ROOT / "tests/stored"
FORMAT_2, FORMAT_3, FORMAT_4 = (STORED / f"format_{number}" for number in (2, 3, 4))
SMALL = ("debug=smoke", "logger=csv", "baselines=[]", "trainer.progress_bar=false")
TERMINALS = {"L1": (20, 30, 24, 28), "L2": (80, 30, 24, 28)}
NO_DRAWS = "trainer.draw_steps=0"  # they are about half of a small run, and come after all its training


def experiment(*overrides):
    from bpinn.training.experiment import Experiment
    from bpinn.training.launch import compose

    return Experiment(compose([*SMALL, *overrides]))


def train(folder, *overrides):
    from bpinn.training.launch import compose
    from bpinn.training.run import run

    run(compose([*SMALL, *overrides]), folder)
    return folder


def train_command(folder, *overrides):
    return [sys.executable, str(ROOT / "train.py"), *SMALL, f"out='{folder}'", *overrides]


def run_process(command, expect=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, check=False, **options)
    assert done.returncode == expect, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout + done.stderr


def read_json(path):
    return json.loads(path.read_text())


def weights(folder):
    return load_file(folder / "model.safetensors")


def same_weights(first, second):
    first, second = weights(first), weights(second)
    return first.keys() == second.keys() and all(torch.equal(first[key], second[key]) for key in first)


def dense(operator, observed_shape):
    """The operator as a float64 matrix, from its response to each pixel."""
    shape = operator.scene_shape(observed_shape)
    pixels = torch.eye(shape[0] * shape[1], dtype=torch.float64).reshape(-1, 1, *shape)
    return operator(pixels).flatten(1).T.numpy()


def shortfall(what):
    """A right bound that the shipped weights miss. docs/model-card.md lists each kind."""
    return pytest.mark.xfail(reason=what, raises=AssertionError)


def scene(size=96, seed=0):
    """A scene in kelvin with a spread of 4 K, from a stream that no model trains on."""
    kelvin = synthetic_scene(size, np.random.default_rng((seed, 99, 99))).astype(float)
    return 300 + 4 * (kelvin - kelvin.mean()) / kelvin.std()


def thermogram(rows=48, columns=64, seed=0, place=(0.4, 0.45)):
    """A warm object on a wall with a gradient, in °C."""
    down, across = np.ogrid[0 : 1 : 1j * rows, 0 : 1 : 1j * columns]
    spot = np.exp(-((down - place[0]) ** 2 + (across - place[1]) ** 2) / 0.03)
    return 20 + 2 * across + down + 11 * spot + np.random.default_rng(seed).normal(0, 0.06, spot.shape)


def values_of(frames, unit="C"):
    return np.squeeze([frame.values for frame in frames]) - (273.15 if unit == "C" else 0)


def photograph(truth, sigma=1.5, noise=0.1, scale=1, seed=0):
    """Planck's law at 10 µm, binning, blur and noise, with no project code."""
    b = 1438.8
    slope = b / 300**2 * np.exp(b / 300) / np.expm1(b / 300) ** 2
    signal = (1 / np.expm1(b / truth) / slope).reshape(len(truth) // scale, scale, -1, scale).mean((1, 3))
    signal = ndimage.gaussian_filter(signal, sigma) + np.random.default_rng(seed).normal(
        0, noise, signal.shape
    )
    return b / np.log1p(1 / (signal * slope))


def through_a_lens(fine_kelvin, sigma, noise=0.05, seed=0):
    """The truth and the frame of a sensor whose pixels are 4 of these a side. `sigma` is in its own."""
    b = 1438.8
    light = 1 / np.expm1(b / fine_kelvin)
    # A sharp core and wide skirts, as diffraction gives.
    blurred = 0.8 * ndimage.gaussian_filter(light, 4 * sigma) + 0.2 * ndimage.gaussian_filter(
        light, 4 * sigma + 5
    )
    truth, frame = (b / np.log1p(1 / x.reshape(len(x) // 4, 4, -1, 4).mean((1, 3))) for x in (light, blurred))
    return truth, frame + np.random.default_rng(seed).normal(0, noise, frame.shape)


def ordinary_things(kind, seed=0):
    """The truth and the frame, of 160 × 120 pixels, of a scene or a camera that is easily forgotten."""
    rng, (down, across) = np.random.default_rng(seed), (np.indices((480, 640)) + 0.5) / 4
    if kind in ("turned cells", "waves", "wires"):
        down, across = 0.998 * down - 0.06 * across, 0.998 * across + 0.06 * down
    patterns = {
        "cells": lambda: -4.0 * ((down % 11 < 1.5) | (across % 11 < 1.5)),
        "studs": lambda: -0.6 * (across % 8 < 1.5),
        "waves": lambda: 2 * np.sin(down * 2 * np.pi / 15),
        "wires": lambda: 20.0 * (across % 14 < 0.8),
    }
    things = patterns.get(
        kind.removeprefix("turned "), lambda: ndimage.zoom(scene(160, seed)[:120] - 300, 4)
    )()
    fine = 300 + things + 0.3 * np.sin(down / 23 + across / 31)
    truth, frame = (
        ndimage.gaussian_filter(fine, sigma).reshape(120, 4, 160, 4).mean((1, 3)) for sigma in (0, 2.5)
    )
    if kind == "enlarged":
        small = frame.reshape(40, 3, -1).mean(1)[:, :159].reshape(40, 53, 3).mean(2) + rng.normal(
            0, 0.08, (40, 53)
        )
        return truth[:, :159], ndimage.zoom(small, 3, order=1, grid_mode=True, mode="nearest")
    frame += rng.normal(0, np.linspace(0.05, 0.5, 160) if kind == "noisier side" else 0.05, frame.shape)
    if kind == "compressed":
        low, step, stored = frame.min(), np.ptp(frame) / 255, io.BytesIO()
        Image.fromarray(((frame - low) / step).round().astype("u1")).save(stored, "JPEG", quality=75)
        frame = low + step * np.array(Image.open(stored))
    return truth, frame


def interval_score(lower, upper, truth):
    """At 90%. It grows with the width and with any miss, so it fails an interval that errs either way."""
    return upper - lower + 20 * np.abs(truth - np.clip(truth, lower, upper))


def rmse(first, second):
    return float(np.sqrt(np.mean((first - second) ** 2)))


def coverage(result, truth, where=...):
    return ((result.lower <= truth) & (truth <= result.upper))[where].mean()


def network_weights(folder):
    return {name: value for name, value in weights(folder).items() if not name.startswith("draw_head.")}


def hand_held(states, shifts, scale=2, noise=0.05, seed=0):
    """A frame of each scene in kelvin, moved by each shift in its own pixels, with no project code."""
    rng, states = np.random.default_rng(seed), np.broadcast_to(states, (len(shifts), *np.shape(states)[-2:]))
    moved = (
        ndimage.shift(ndimage.gaussian_filter(state, 0.7), -np.asarray(shift), order=3, mode="reflect")
        for state, shift in zip(states, shifts, strict=True)
    )
    return np.array([photograph(image, 0, noise, scale, rng.integers(2**31)) for image in moved])


def tremor(count, seed=0):
    steps = np.random.default_rng(seed).normal(0, 1, (count, 2))
    return steps.cumsum(0) - steps[0]


def switchgear(rises=(12.0, 0.0), seed=0):
    """Two terminals at 45 °C on a wall at 20, each hotter by its rise. Their boxes are TERMINALS."""
    truth = np.full((96, 128), 20.0) + np.linspace(0, 1, 128)
    for (x, y, width, height), rise in zip(TERMINALS.values(), rises, strict=True):
        truth[y + 4 : y + height - 4, x + 4 : x + width - 4] = 45 + rise
    return (photograph(truth + 273.15, 0.9, 0.05, seed=seed) - 273.15).astype(np.float32)


def walking(count=10, speed=3):
    """A body at 34 °C that crosses a wall at 20."""
    down, across = np.indices((64, 80))
    bodies = (np.hypot(down - 30, across - 15 - speed * n) < 5 for n in range(count))
    return np.array([photograph(293.15 + 14.0 * body, 0.8, seed=n) - 273.15 for n, body in enumerate(bodies)])


def pdf_text(path):
    if shutil.which("pdftotext") is None:
        pytest.skip("Poppler is not installed")
    return " ".join(subprocess.check_output(["pdftotext", path, "-"], text=True).split())


def flash(count, at):
    """A part at 40 °C on a wall at 20, which reaches 101 in one frame."""
    part = np.pad(np.ones((8, 8)), 12)
    truths = (293.15 + part * (81 if n == at else 20) for n in range(count))
    return np.float32([photograph(truth, 0.8, 0.05, seed=n) - 273.15 for n, truth in enumerate(truths)])
