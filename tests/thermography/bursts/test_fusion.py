import numpy as np
import pytest
import torch
from helpers import hand_held, rmse, scene, tremor
from scipy import ndimage

from bpinn.thermography.bursts import sensor
from bpinn.thermography.bursts.alignment import refined, rough_motion
from bpinn.thermography.bursts.fusion import fuse
from bpinn.thermography.bursts.grids import Interpolant, places_of
from bpinn.thermography.bursts.scatter import ScatteredFit

SCENE = scene(128, 3) + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 3, (128, 128)), 1.5)


def images(frames):
    return torch.tensor(np.asarray(frames), dtype=torch.float32)[:, None]


def fused(frames, noise=0.05):
    stack = images(frames)
    return fuse(stack, torch.ones_like(stack, dtype=torch.bool), torch.zeros(len(stack), dtype=int), noise)


def test_the_interpolant_follows_a_wave_between_its_pixels():
    down, across = np.indices((30, 40))
    flow = torch.tensor([0.37, -1.21])[None, :, None, None].expand(1, 2, 30, 40)
    found = Interpolant(images([np.sin(0.9 * down + 1.3 * across)])).at(places_of(flow))[0, 0]
    expected = np.sin(0.9 * (down + 0.37) + 1.3 * (across - 1.21))
    np.testing.assert_allclose(found[6:-6, 6:-6], expected[6:-6, 6:-6], atol=0.02)


def test_the_scattered_fit_matches_dense_least_squares(monkeypatch):
    monkeypatch.setattr("bpinn.thermography.bursts.scatter.TOLERANCE", 1e-6)
    monkeypatch.setattr("bpinn.thermography.bursts.scatter.MOST_STEPS", 200)
    rng, shape = np.random.default_rng(0), (6, 8)
    points, (weights, values) = rng.uniform(0, np.subtract(shape, 1), (150, 2)), rng.random((2, 150))
    basis = np.eye(48).reshape(48, *shape)
    design = np.transpose([ndimage.map_coordinates(unit, points.T, order=1) for unit in basis])
    towards = rng.random(shape)
    normal = design.T * weights @ design + 0.3 * np.eye(48)
    expected = np.linalg.solve(normal, design.T @ (weights * values) + 0.3 * towards.ravel())
    fit, places = ScatteredFit(shape), ((2 * points + 1) / shape - 1)[:, ::-1].copy()
    fit.add(*(torch.tensor(part, dtype=torch.float32) for part in (places, weights, values)))
    np.testing.assert_allclose(fit.solve(0.3, images([towards])).flatten(), expected, atol=1e-4)


@pytest.mark.parametrize("shift", [(0.3, -0.6), (-9.4, 14.2)])
def test_a_shift_is_found_despite_a_change_of_gain_and_offset(shift):
    reference, moved = hand_held(SCENE, [(0, 0), shift], scale=1) - 300
    found = fused([reference, 1.1 * moved + 2])
    np.testing.assert_allclose(found.shifts[1], shift, atol=0.03)
    assert found.shares[1] > 0.7


def test_parallax_is_followed():
    down, across = np.indices(SCENE.shape, float)
    flow = np.array([0.5 + 0 * down, 1.5 * np.tanh((down - 64) / 10)])
    frames = (
        images([SCENE, ndimage.map_coordinates(SCENE, np.add([down, across], flow), mode="reflect")]) - 300
    )
    motion, _ = rough_motion(frames[1:], frames[:1], 0.05)
    for _ in range(3):
        motion = refined(motion, frames[1:], Interpolant(frames[:1]), 0.05)
    assert np.abs(motion.flow(frames)[0].numpy() - flow)[:, 8:-8, 8:-8].mean() < 0.06


def test_motion_sets_the_fixed_pattern_apart_from_the_scene():
    frames, pattern = hand_held(SCENE, 2 * tremor(16)), np.random.default_rng(1).normal(0, 0.1, (64, 64))
    clean, spoiled = (
        fused(burst, 0.1).seen_from(torch.zeros(1, 2))[0, 0].numpy() for burst in (frames, frames + pattern)
    )
    assert np.mean((spoiled - clean) * pattern) < 0.2 * pattern.var()


def test_frames_that_are_filtered_over_time_are_worth_fewer():
    noise = np.random.default_rng(0).normal(0, 0.1, (40, 48, 48))
    filtered = noise.copy()
    for index in range(1, 40):
        filtered[index] += 0.6 * filtered[index - 1]
    for count, tolerance in ((16, 0.07), (5, 0.1)):
        memories = [fused(SCENE[:48, :48] + own[-count:], 0.12).memory for own in (noise, filtered)]
        shares = [float(sensor.effective_frames(torch.tensor(count), memory)) / count for memory in memories]
        true = count / (0.6 ** np.abs(np.subtract.outer(range(count), range(count)))).sum()
        assert shares == pytest.approx([1, true], abs=tolerance)


@pytest.mark.parametrize(("speed", "step"), [(1.7, 6), (0.6, 2)])
def test_a_waving_hand_is_not_the_cameras_motion(speed, step):
    down, across = np.indices((60, 80))
    hands = [
        (np.hypot((down - 22) / 9, (across - 30 - speed * n) / 20) < 1)
        * (11 + 2 * np.sin(down + (across - speed * n) / 3))
        for n in range(12)
    ]
    frames = ndimage.gaussian_filter(np.array(hands) - step * (down - across > 42), (0, 0.7, 0.7))
    assert fused(frames + np.random.default_rng(0).normal(0, 0.1, frames.shape), 0.1).fineness == 1


@pytest.mark.parametrize("variety", [0, 0.15])
@pytest.mark.parametrize("period", [12, 20])
def test_a_repeating_pattern_is_aligned_or_called_ambiguous(period, variety):
    rng, (down, across) = np.random.default_rng(1), np.indices((280, 320))
    cells = variety * rng.normal(size=(30, 30))[down // period, across // period]
    panel, shifts = 300 + cells - 3.0 * ((down % period < 3) | (across % period < 3)), 5 * tremor(6, 3)
    found = fused(hand_held(panel, shifts)[:, 20:-20, 20:-20])
    is_aligned = np.allclose(found.shifts, shifts / 2, atol=0.2)
    assert (is_aligned and not found.is_ambiguous) if variety else (is_aligned or found.is_ambiguous)


def test_a_filter_of_three_taps_is_found_from_noise_and_undone():
    noise = np.random.default_rng(0).normal(size=(8, 96, 96))
    smoothed = images(ndimage.gaussian_filter(noise, (0, 0.5, 0.5)))
    assert (
        rmse(sensor.unfiltered(smoothed, sensor.neighbour_correlation(smoothed))[:, 0].numpy(), noise) < 0.05
    )


def test_repeats_are_dropped_and_a_freeze_starts_a_new_pattern():
    frames = np.random.default_rng(0).random((4, 5, 5))[[0, 0, 1, 2, 2, 2, 2, 3]]
    assert sensor.fresh_frames(frames, reference=1) == {1: 0, 2: 0, 3: 0, 7: 1}
