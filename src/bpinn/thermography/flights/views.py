"""The little that is kept of each frame of a flight, so that thousands fit in memory."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import cv2
import numpy as np
import torch

from bpinn.files.frame import Frame
from bpinn.physics import Planck
from bpinn.physics.gaps import fill_gaps
from bpinn.thermography.cameras.signal import response_of

FEATURE_SIDE, THUMBNAIL_SIDE = 320, 160  # pixels along the longer side, at most
FEATURES = 500
#: A frame is plain if nine tenths of its detail is under this times the noise, which alone gives 0.5.
PLAIN_DETAIL = 0.9


@dataclass(frozen=True)
class View:
    """Places are (X, Y) in pixels of the `thumbnail`, which holds the signal and NaN where there is none."""

    file: str | None
    number: int
    shape: tuple[int, ...]
    camera: str
    time: datetime | None
    position: tuple[float, float] | None
    thumbnail: np.ndarray
    points: np.ndarray
    descriptors: np.ndarray
    is_plain: bool
    ends: tuple[float, float]  # the frame's lowest and highest value

    @staticmethod
    def of(frame: Frame) -> "View":
        signal = signal_of(frame)
        image, thumbnail = _shrunk(fill_gaps(signal), FEATURE_SIDE), _shrunk(signal, THUMBNAIL_SIDE)
        image = cv2.medianBlur(image - image.mean(), 3) if np.isnan(signal).any() else image - image.mean()
        noise = _noise(image)
        detail = smoothed(image, 1) - smoothed(image, 4)
        is_plain = bool(np.quantile(np.abs(detail[8:-8:2, 8:-8:2]), 0.9) <= PLAIN_DETAIL * noise)
        points, descriptors = _features(image, noise)
        points = (points + 0.5) * np.divide(thumbnail.shape, image.shape)[::-1] - 0.5
        kind = "counts" if frame.unit == "counts" else "degrees"
        camera = f"{frame.metadata.camera} ({frame.shape[1]} x {frame.shape[0]}, {kind})".strip()
        time = frame.time and frame.time.replace(tzinfo=None)
        about = frame.file, frame.number, frame.shape, camera, time, frame.metadata.position
        ends = float(np.nanmin(frame.values)), float(np.nanmax(frame.values))
        return View(*about, thumbnail, points.astype(np.float32), descriptors, is_plain, ends)

    def name(self, is_one_of_several: bool = False) -> str:
        return Path(self.file or "array").name + f" frame {self.number}" * is_one_of_several


def signal_of(frame: Frame) -> np.ndarray:
    """In kelvin at 300 K, or in counts."""
    return np.asarray(response_of(frame, Planck()).signal(torch.from_numpy(frame.values)).numpy())


def smoothed(image: np.ndarray, sigma: float) -> np.ndarray:
    return np.asarray(cv2.GaussianBlur(image, (0, 0), sigma))


def _shrunk(image: np.ndarray, side: int) -> np.ndarray:
    size = [max(round(length * min(side / max(image.shape), 1)), 1) for length in image.shape[::-1]]
    return np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA))


def _noise(image: np.ndarray) -> float:
    finest = np.diff(np.diff(image, axis=0), axis=1)[::2, ::2] / 2
    return max(float(np.median(np.abs(finest))) / 0.6745, 1e-3 * float(image.std()), 1e-9)


def _features(image: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """SIFT, on the detail over its local contrast. Shading is then gone, and a hot thing drowns nothing."""
    detail = image - smoothed(image, 8)
    detail /= np.sqrt(smoothed(detail**2, 12) + (3 * noise) ** 2)
    # Without precise upscaling each place is a quarter of a pixel off, which a half turn doubles.
    sift = cv2.SIFT.create(FEATURES, contrastThreshold=0.02, enable_precise_upscale=True)
    found, descriptors = sift.detectAndCompute((128 + 45 * detail).clip(0, 255).astype(np.uint8), None)
    if not found:
        return np.empty((0, 2)), np.empty((0, 128), np.uint8)
    order = np.argsort([-point.response for point in found])[:FEATURES]
    return np.array([point.pt for point in found])[order], np.asarray(descriptors, np.uint8)[order]
