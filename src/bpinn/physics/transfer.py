"""A camera's blur as one kernel on the sensor's grid, whatever grid and steps it really has."""

import math
from collections.abc import Callable

import numpy as np

from bpinn.physics.blur import Blur
from bpinn.physics.noise import Firmware
from bpinn.physics.operator import Chain, Operator
from bpinn.physics.psf import gaussian
from bpinn.physics.varying_blur import VaryingBlur

RADIUS = 12
FREQUENCIES = np.fft.fftfreq(2 * RADIUS + 1)  # cycles a sensor pixel
#: In cycles a pixel: low enough that the MTF of the widest PSF is still above zero.
WIDTH_FREQUENCY = 0.06

#: The complex gain at each pair of these frequencies, down and across.
Transfer = Callable[[np.ndarray], np.ndarray]


def of_psf(psf: np.ndarray, fineness: float = 1) -> Transfer:
    """`fineness` is the number of the kernel's pixels along one of the sensor's."""

    def transfer(frequencies: np.ndarray) -> np.ndarray:
        waves = np.exp(-2j * math.pi * np.outer(frequencies / fineness, np.arange(len(psf)) - len(psf) // 2))
        return np.asarray(waves @ psf @ waves.T)

    return transfer


def of_coarse_psf(psf: np.ndarray, coarseness: int) -> Transfer:
    """It says nothing beyond its own Nyquist frequency, and is taken to fade away there."""

    def transfer(frequencies: np.ndarray) -> np.ndarray:
        own = frequencies * coarseness
        fading = (2 - 2 * np.abs(own)).clip(0, 1) ** 2
        return np.asarray(of_psf(psf)(own.clip(-0.5, 0.5)) * np.outer(fading, fading))

    return transfer


def of_sharpening(amount: float, width: float) -> Transfer:
    """An unsharp mask."""
    return lambda frequencies: 1 + amount * (1 - of_psf(gaussian(width))(frequencies))


def of_firmware(firmware: Firmware) -> Transfer:
    smoothing = of_psf(gaussian(max(firmware.smoothing, 0.01)))
    sharpening = of_sharpening(firmware.sharpening, firmware.sharpening_width)
    return lambda frequencies: smoothing(frequencies) * sharpening(frequencies)


def of_camera(operator: Operator, firmware: Firmware | None = None) -> Transfer:
    """Of its blurs and filters. A blur that changes across the frame counts by its average."""
    parts, fineness = [], operator.scale
    for step in operator.steps if isinstance(operator, Chain) else [operator]:
        blurs = step.blurs if isinstance(step, VaryingBlur) else [step] if isinstance(step, Blur) else []
        parts += [[of_psf(blur.psf, fineness) for blur in blurs]] if blurs else []
        fineness //= step.scale

    def transfer(frequencies: np.ndarray) -> np.ndarray:
        gain = np.ones((len(frequencies),) * 2, complex)
        for alternatives in parts:
            gain *= np.mean([part(frequencies) for part in alternatives], 0)
        if firmware:
            gain *= of_firmware(firmware)(frequencies)
        return gain

    return transfer


def kernel(transfer: Transfer, widening: float = 1.0) -> np.ndarray:
    """The kernel of 2 × RADIUS + 1 pixels a side that acts alike below the sensor's Nyquist frequency."""
    return np.fft.fftshift(np.fft.ifft2(transfer(FREQUENCIES * widening)).real)


def mtf_sigma(kernels: np.ndarray, frequency: float = WIDTH_FREQUENCY) -> np.ndarray:
    """The σ of the Gaussian that dims such detail as much. A second moment would heed only the skirts."""
    contrast = _contrast(kernels, frequency).clip(1e-3, 1)
    return np.asarray(np.sqrt(2 * np.log(1 / contrast)) / (2 * math.pi * frequency))


def halving_frequency(kernel: np.ndarray) -> float:
    """The lowest at which half of the contrast is gone, or else one above which aliases prevail."""
    tried = np.arange(0.02, 0.305, 0.01)
    return float(next((frequency for frequency in tried if _contrast(kernel, frequency) <= 0.5), tried[-1]))


def _contrast(kernels: np.ndarray, frequency: float) -> np.ndarray:
    waves = np.exp(2j * math.pi * frequency * np.arange(kernels.shape[-1]))
    return np.asarray((np.abs(kernels.sum(-2) @ waves) + np.abs(kernels.sum(-1) @ waves)) / 2)
