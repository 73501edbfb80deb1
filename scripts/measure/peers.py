"""deepinv and scikit-image on one task. benchmark.py runs this in the peers' own environment.

    peers.py PROBLEM.pkl RESULTS.pkl

If the results exist, it only times the network again, and prints the seconds.

deepinv gets bpinn's operator with its open border and exact proximal step, its normalisation, its
loss and its crops. Every setting is chosen on the validation scenes.
"""

import pickle
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import deepinv
import numpy as np
import protocol
import torch
from skimage import restoration
from torch import Tensor
from torch.nn import functional

Method = Callable[[np.ndarray], tuple[np.ndarray, ...]]
CROP, BATCH, SAMPLER_STEPS = 48, 8, 1000
NETWORKS = (  # residual blocks at each level, bfloat16, learning rate
    (2, True, 1e-3),
    (2, True, 3e-3),
    (1, True, 3e-3),
    (1, False, 3e-3),
)


def profile(sigma: float) -> np.ndarray:
    radius = int(4 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


@cache
def axis(case: protocol.Case, size: int) -> tuple[Tensor, ...]:
    """H along one axis, and the eigenvalues and eigenvectors of H Hᵀ."""
    rows = [np.convolve(pixel, profile(case.sigma)) for pixel in np.eye(size)]
    matrix = np.repeat(rows, case.scale, 1) / case.scale
    return tuple(torch.tensor(part).float() for part in (matrix, *np.linalg.eigh(matrix @ matrix.T)))


class Camera(deepinv.physics.LinearPhysics):
    """The physics of a batch of observed signals, on their normalised scale."""

    def __init__(self, case: protocol.Case, signal: Tensor) -> None:
        super().__init__()
        (self.down, a, self.u), (self.across, b, self.v) = (axis(case, n) for n in signal.shape[-2:])
        self.eigenvalues = torch.outer(a, b).clamp_min(0)
        self.offset = signal.mean((2, 3), keepdim=True)
        energy = sum(signal.diff(dim=d).square().mean((2, 3), keepdim=True) for d in (2, 3))
        self.contrast = energy.sqrt() + case.noise
        self.y, self.level = (signal - self.offset) / self.contrast, case.noise / self.contrast
        self.variance = self.level**2
        radius = len(profile(case.sigma)) // 2
        padded = functional.pad(self.y, (radius,) * 4, "replicate")
        self.start = functional.interpolate(padded, scale_factor=case.scale, mode="bilinear")
        self.margin, self.area = radius * case.scale, case.scale**2

    def A(self, x: Tensor, **_: object) -> Tensor:
        return self.down @ x @ self.across.T

    def A_adjoint(self, y: Tensor, **_: object) -> Tensor:
        return self.down.T @ y @ self.across

    def prox_l2(self, z: Tensor, y: Tensor, gamma: Tensor | float, **_: object) -> Tensor:
        weight = self.variance / (abs(gamma) + 1e-4) + 1e-6
        modes = self.u.T @ (y - self.A(z)) @ self.v / (self.eigenvalues + weight)
        return z + self.A_adjoint(self.u @ modes @ self.v.T)

    def frame(self, x: Tensor) -> Tensor:
        return (x * self.contrast + self.offset)[..., self.margin : -self.margin, self.margin : -self.margin]


def camera_for(case: protocol.Case, kelvin: np.ndarray) -> Camera:
    return Camera(case, torch.tensor(protocol.to_signal(kelvin)).float()[None, None])


def as_kelvin(signal: Tensor) -> np.ndarray:
    return protocol.to_kelvin(signal[0, 0].numpy())


def start(_: Tensor, camera: Camera) -> dict[str, tuple[Tensor, Tensor]]:
    return {"est": (camera.start, camera.start)}


class Denoiser(deepinv.models.Denoiser):
    """A small DRUNet as a residual, which learns much sooner, told each image's noise level."""

    def __init__(self, blocks: int, bf16: bool) -> None:
        super().__init__()
        self.net = deepinv.models.DRUNet(1, 1, (16, 32, 64, 128), blocks, pretrained=None)
        self.net.m_tail.weight.data *= 0.1
        self.net.to(memory_format=torch.channels_last)
        self.bf16, self.level = bf16, torch.ones(1)

    def forward(self, x: Tensor, sigma: Tensor, **_: object) -> Tensor:
        rows, columns = x.shape[-2:]
        planes = torch.cat([x, (sigma * self.level).expand_as(x)], 1)
        planes = functional.pad(planes, (0, -columns % 8, 0, -rows % 8), "replicate")
        with torch.autocast("cpu", enabled=self.bf16):
            change = self.net.forward_unet(planes.contiguous(memory_format=torch.channels_last))
        return x + change[..., :rows, :columns]


def train_unfolded(case: protocol.Case, scenes: np.ndarray, seconds: float, settings: tuple) -> Callable:
    """Returns a Method that can also be told its precision."""
    blocks, bf16, learning_rate = settings
    torch.manual_seed(0)
    rng, denoiser = np.random.default_rng(0), Denoiser(blocks, bf16)
    model = deepinv.optim.HQS(
        deepinv.optim.L2(),
        deepinv.optim.PnP(denoiser),
        stepsize=[1.0] * 4,
        sigma_denoiser=[2.0] * 4,
        max_iter=4,
        custom_init=start,
        unfold=True,
        trainable_params=["stepsize", "g_param"],
    )

    def restore(camera: Camera) -> Tensor:
        # The steps start from the weight that bpinn's own do, which beats the noise variance.
        denoiser.level, camera.variance = camera.level, 0.22 * camera.level**1.6 / camera.area
        return camera.frame(model(camera.y, camera))

    optimizer, matrix = torch.optim.Adam(model.parameters(), fused=True), axis(case, CROP // case.scale)[0]
    side = matrix.shape[1]
    signals = torch.tensor(protocol.to_signal(scenes)).float()
    started = time.perf_counter()
    while (progress := (time.perf_counter() - started) / seconds) < 1:
        picks = rng.integers([len(signals), *[signals.shape[-1] - side + 1] * 2, 4, 2], size=(BATCH, 5))
        crops = [
            signals[i, r : r + side, c : c + side].rot90(int(k)).flip([0] * f) for i, r, c, k, f in picks
        ]
        truth = torch.stack(crops)[:, None]
        clean = matrix @ truth @ matrix.T
        camera = Camera(case, clean + case.noise * torch.randn_like(clean))
        error = restore(camera) - truth[..., camera.margin : -camera.margin, camera.margin : -camera.margin]
        optimizer.zero_grad()
        error.square().mean((1, 2, 3)).log().mean().backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1)
        optimizer.param_groups[0]["lr"] = learning_rate * min(progress / 0.03 + 0.01, 1, (1 - progress) / 0.7)
        optimizer.step()

    @torch.no_grad()
    def method(kelvin: np.ndarray, bf16: bool = bf16) -> tuple[np.ndarray]:
        denoiser.bf16 = bf16
        return (as_kelvin(restore(camera_for(case, kelvin))),)

    return method


def total_variation(case: protocol.Case, weight: float, kelvin: np.ndarray) -> tuple[np.ndarray]:
    camera = camera_for(case, kelvin)
    prior = deepinv.optim.TVPrior(n_it_max=10)
    model = deepinv.optim.ADMM(
        deepinv.optim.L2(), prior, lambda_reg=weight, stepsize=0.1 / weight, max_iter=30, custom_init=start
    )
    return (as_kelvin(camera.frame(model(camera.y, camera))),)


@cache
def _chain(
    case: protocol.Case, weight: float, content: bytes, shape: tuple[int, int]
) -> tuple[Camera, Tensor, Tensor]:
    camera = camera_for(case, np.frombuffer(content).reshape(shape))
    level = float(camera.level)
    # The prior's score is that of weight × TV, smoothed to be about as stiff as the likelihood.
    smoothing = level**2 * camera.area
    denoiser = deepinv.models.TVDenoiser(n_it_max=3)
    threshold = weight * smoothing
    settings = {"step_size": smoothing / 2, "alpha": threshold**2 / smoothing, "sigma": threshold}
    prior = deepinv.optim.ScorePrior(denoiser)
    prior.stable_division = torch.div  # its floor of 1e-7 is above these thresholds squared
    sampler = deepinv.sampling.sampling_builder(
        "ULA", deepinv.optim.L2(sigma=level), prior, settings, max_iter=SAMPLER_STEPS, thinning=5
    )
    first = camera.prox_l2(camera.start, camera.y, float(camera.area))
    return camera, *sampler.sample(camera.y, camera, x_init=first, seed=0)


def langevin(case: protocol.Case, weight: float, width: float, kelvin: np.ndarray) -> tuple[np.ndarray, ...]:
    """The interval is `width` standard deviations of the chain on each side of its mean."""
    camera, mean, variance = _chain(case, weight, kelvin.tobytes(), kelvin.shape)
    return tuple(as_kelvin(camera.frame(mean + side * width * variance.sqrt())) for side in (0, -1, 1))


def classical(case: protocol.Case, deconvolve: Callable, kelvin: np.ndarray) -> tuple[np.ndarray]:
    """scikit-image has no downsampling operator, so for `sr` it deblurs the enlarged observation."""
    signal = protocol.enlarge(protocol.to_signal(kelvin), case.scale)
    taps = profile(np.hypot(case.sigma * case.scale, np.sqrt((case.scale**2 - 1) / 12)))
    floor, span = signal.min() - 0.05 * np.ptp(signal), np.ptp(signal)
    # Mirrored, then faded to the mean, so that the periodic border does not ring.
    padded = np.pad(np.pad(signal, 16, "symmetric"), 24, "linear_ramp", end_values=signal.mean())
    restored = deconvolve((padded - floor) / span, np.outer(taps, taps), clip=False)
    restored = restored[0] if isinstance(restored, tuple) else restored
    return (protocol.to_kelvin(restored[40:-40, 40:-40] * span + floor),)


def main() -> None:
    problem = pickle.loads(Path(sys.argv[1]).read_bytes())
    case, results = problem["case"], {}
    truths, observations = problem["validation"]

    def best(candidates: dict[object, Method], figure: str = "gain", sign: int = 1) -> tuple[object, Method]:
        scores = {
            setting: protocol.score(truths, observations, [method(frame) for frame in observations])[figure]
            for setting, method in candidates.items()
        }
        print(figure, scores, flush=True)
        setting = max(scores, key=lambda key: sign * np.nan_to_num(scores[key], nan=-sign * np.inf))
        return setting, candidates[setting]

    def timed(method: Method, repeats: int) -> float:
        times = []
        for _ in range(repeats):
            started = time.perf_counter()
            method(problem["large"])
            times.append(time.perf_counter() - started)
        return float(np.median(times))

    if (path := Path(sys.argv[2])).exists():  # an untrained network takes as long
        *setting, precision = pickle.loads(path.read_bytes())["deepinv unfolded HQS"]["setting"]
        network = train_unfolded(case, problem["train"][:1], 1e-9, setting)
        print(timed(partial(network, bf16=precision == "bfloat16"), 9))
        return

    def record(name: str, setting: object, method: Method) -> None:
        seconds = timed(method, 1)
        frames = [method(frame) for frame in problem["observations"]]
        results[name] = {"setting": setting, "seconds": seconds, "frames": frames}

    wiener = {
        b: partial(classical, case, partial(restoration.wiener, balance=b))
        for b in (3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1)
    }
    record("scikit-image Wiener", *best(wiener))
    record(
        "scikit-image unsupervised Wiener",
        "",
        partial(classical, case, partial(restoration.unsupervised_wiener, rng=0)),
    )
    lucy = {
        n: partial(classical, case, partial(restoration.richardson_lucy, num_iter=n))
        for n in (10, 20, 40, 80, 160)
    }
    record("scikit-image Richardson–Lucy", *best(lucy))
    record("deepinv TV", *best({w: partial(total_variation, case, w) for w in (0.25, 0.5, 1, 2, 4)}))
    chains = {
        (w, z): partial(langevin, case, w, z)
        for w in (0.4, 1, 2.5)
        for z in (1, 1.645, 2.3, 3.3, 4.5, 6, 8, 12)
    }
    record("deepinv ULA", *best(chains, "interval score", -1))
    seconds = problem["seconds"]
    setting, _ = best({s: train_unfolded(case, problem["train"], seconds / 20, s) for s in NETWORKS})
    network = train_unfolded(case, problem["train"], seconds, setting)
    precisions = {"bfloat16": partial(network, bf16=True), "float32": partial(network, bf16=False)}
    fastest = min(precisions, key=lambda name: timed(precisions[name], 5))
    record("deepinv unfolded HQS", (*setting, fastest), precisions[fastest])
    path.write_bytes(pickle.dumps(results))


if __name__ == "__main__":
    main()
