"""Whether each measured frame is what the forward model makes of its truth, and if not, why."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np
import torch
from scipy import ndimage

from bpinn.data.batches import Record
from bpinn.physics.camera import Camera

ALIKE = 0.6  # a correlation of detail, below which two frames show different things
CLEAR_DETAIL = 2.0  # of the noise; a plainer truth shows neither a shift nor a flip
MOST_SHIFT, MOST_GAIN = 0.4, 1.2  # pixels of the truth, and a factor either way
MOST_OFFSET, MOST_MISFIT = 2.0, 0.5  # kelvin, as cameras are accurate to; and a share of the detail
FINEST_SHIFT = 0.15  # observed pixels; aliases can feign less
BEYOND_NOISE = 4.0
SLOW_SIGMA, THUMBNAIL, NAMED_PAIRS = 6.0, 24, 5
TURNS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "flipped top to bottom": np.flipud,
    "flipped left to right": np.fliplr,
    "turned upside down": lambda image: image[::-1, ::-1],
    "transposed": np.transpose,
    "turned by a quarter": np.rot90,
    "turned back by a quarter": lambda image: np.rot90(image, -1),
}
SAME = "the truth itself"
SHIFTED = "shifted against the truth"
PARTNER = "of another scene than the truth"
UNIT = "in another unit or range than the truth"
MISFIT = "blurred or noisy beyond what task.operator and task.noise_kelvin say"


def check_pairs(pairs: Mapping[tuple[str, str], Record], camera: Camera, is_known: bool = True) -> list[str]:
    """One warning for each kind of fault. The keys name the observation and the truth.

    Unless the camera `is_known`, it may be blurrier or noisier.
    """
    frames = {files: _expected_and_seen(record, camera) for files, record in pairs.items()}
    thumbnails = {truth: _thumbnail(expected) for (_, truth), (expected, _) in frames.items()}
    faults = defaultdict(list)
    for (observation, truth), (expected, seen) in frames.items():
        found = _faults(expected, seen, camera.noise.level, camera.operator.scale)
        if _is_a_copy(pairs[observation, truth], camera):
            found = {SAME: ""}
        for fault, detail in found.items():
            if fault == PARTNER:
                own = _thumbnail(seen)
                likeness, nearest = max((float(own @ other), path) for path, other in thumbnails.items())
                detail = f", but like {nearest}" * (likeness > ALIKE and nearest != truth)
            if is_known or fault != MISFIT:
                faults[fault].append(f"{observation} (with {truth}{detail})")
    return [
        f"{len(named)} of {len(pairs)} observation(s) are {fault}: {'; '.join(named[:NAMED_PAIRS])}"
        + "; ..." * (len(named) > NAMED_PAIRS)
        for fault, named in faults.items()
    ]


def _is_a_copy(record: Record, camera: Camera) -> bool:
    signal = camera.response.signal(torch.as_tensor(record.label))
    return bool(signal.std() > 0) and np.array_equal(signal, torch.as_tensor(record.observed))


def _expected_and_seen(record: Record, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
    """In kelvin, without the rim, into which light falls from outside the truth."""
    assert record.label is not None and record.observed is not None
    truth = camera.response.signal(torch.from_numpy(record.label))[None, None]
    expected = camera.noise.expected(camera.expose(truth, 0))[0, 0]
    seen = torch.from_numpy(record.observed).reshape(-1, *expected.shape)[0]
    alive = camera.solver(expected).alive[0, 0] > 0
    rim = min(camera.operator.margin // (2 * camera.operator.scale), min(seen.shape) // 8)
    inner = slice(rim, -rim or None), slice(rim, -rim or None)
    first, second = (
        camera.response.kelvin(x.where(alive, x[alive].mean())).double() for x in (expected, seen)
    )
    return first[inner].numpy(), second[inner].numpy()


def _faults(expected: np.ndarray, seen: np.ndarray, noise: float, scale: int) -> dict[str, str]:
    wanted, found = _detail(expected), _detail(seen)
    offset = f", by {seen.mean() - expected.mean():+.3g}"
    if wanted.std() < CLEAR_DETAIL * noise:
        is_off = abs(seen.mean() - expected.mean()) > max(MOST_OFFSET, BEYOND_NOISE * noise)
        return {UNIT: offset} if is_off else {}
    likeness, shift = _best_match(wanted, found)
    turned = {
        name: _best_match(turn(wanted), found)[0]
        for name, turn in TURNS.items()
        if likeness < 0.9 and turn(wanted).shape == found.shape
    }
    if turned and max(turned.values()) > max(likeness + 0.1, ALIKE):
        return {f"{max(turned, key=turned.__getitem__)} against the truth": ""}
    if likeness < ALIKE:
        return {PARTNER: ""}
    if np.abs(shift := scale * _refined(expected, seen, shift)).max() > max(MOST_SHIFT, scale * FINEST_SHIFT):
        return {SHIFTED: f", by {shift[0]:+.1f} of its pixels down and {shift[1]:+.1f} across"}
    gain = ndimage.gaussian_filter(seen, 2).std() / ndimage.gaussian_filter(expected, 2).std()
    if not 1 / MOST_GAIN < gain < MOST_GAIN:
        return {UNIT: f", with {gain:.2f} times its contrast"}
    if abs(seen.mean() - expected.mean()) > max(MOST_OFFSET, BEYOND_NOISE * noise, expected.std() / 4):
        return {UNIT: offset}
    if (misfit := (found - wanted).std()) > max(BEYOND_NOISE * noise, MOST_MISFIT * wanted.std()):
        return {MISFIT: f", {misfit / noise:.0f} times the noise apart"}
    return {}


def _best_match(wanted: np.ndarray, found: np.ndarray) -> tuple[float, np.ndarray]:
    """The highest correlation within a quarter of the frame, and the shift of `found` that gives it."""
    shape = np.array(found.shape)
    reach, grid = shape // 4, (shape + shape // 4 + 1).tolist()

    def correlated(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        sums = np.fft.irfft2(np.fft.rfft2(first, grid) * np.fft.rfft2(second, grid).conj(), grid)
        return np.roll(sums, reach, (0, 1))[: 2 * reach[0] + 1, : 2 * reach[1] + 1]

    ones = np.ones_like(found)
    energies = correlated(found**2, ones) * correlated(ones, wanted**2)
    likeness = correlated(found, wanted) / np.sqrt(energies.clip(1e-30))
    # Along a straight edge every shift fits alike, and the least of them is then the answer.
    distances = np.hypot(*(np.indices(likeness.shape) - reach[:, None, None]))
    peak = np.array(np.unravel_index((likeness - 0.004 * distances).argmax(), likeness.shape))
    padded, fractions = np.pad(likeness, 1, "reflect"), []
    for step in np.eye(2, dtype=int):
        before, at, after = (padded[tuple(peak + 1 + side * step)] for side in (-1, 0, 1))
        fractions.append(np.clip((after - before) / (2 * (2 * at - before - after) + 0.008), -0.5, 0.5))
    return float(likeness[tuple(peak)]), peak - reach + fractions


def _refined(expected: np.ndarray, seen: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """A correlation's peak leans towards whole pixels. A fit of the slopes does not."""
    whole, rim = shift.round().astype(int), int(np.abs(shift).max()) + 3
    wanted, found = (_detail(ndimage.gaussian_filter(image, 1)) for image in (expected, seen))
    wanted, inner = np.roll(wanted, whole, (0, 1)), np.s_[rim:-rim, rim:-rim]
    middle = (wanted + found) / 2
    terms = np.stack([part[inner].ravel() for part in (*np.gradient(-middle), middle)], 1)
    # The cut leaves out a direction that nothing shows, as along a straight edge.
    return np.asarray(whole + np.linalg.lstsq(terms, (found - wanted)[inner].ravel(), rcond=0.03)[0][:2])


def _detail(image: np.ndarray) -> np.ndarray:
    return np.asarray(image - ndimage.gaussian_filter(image, SLOW_SIGMA))


def _thumbnail(image: np.ndarray) -> np.ndarray:
    small = torch.nn.functional.adaptive_avg_pool2d(torch.from_numpy(_detail(image))[None], THUMBNAIL)
    return np.asarray(torch.nn.functional.normalize(small.flatten(), dim=0))
