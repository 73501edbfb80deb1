"""The network that infers the camera from a frame.

Edges show the width and the side of a blur, and local spectra show its zeros and the noise. Each
kind of evidence is averaged with learned weights, over the whole frame and around each block of it.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from bpinn.networks.blind.camera_estimate import CameraEstimate
from bpinn.networks.blind.kernel_head import KernelHead
from bpinn.networks.blind.local_spectra import PATCH, QUANTILES, RINGS, LocalSpectra
from bpinn.networks.blind.psf_conditioning import PSFConditioning
from bpinn.networks.blind.stripes import DECAYS, Destriper
from bpinn.networks.measurement import channels_last, contrast_of, phases
from bpinn.networks.network import ResidualBlocks, convolution, perceptron
from bpinn.physics.focus import Defocus, Focus
from bpinn.physics.psf_prior import PSFPrior

CODE_CHANNELS, EVIDENCE_CHANNELS, HEADS = 96, 96, 4
NOISE_RANGE = (1e-4, 3.0)  # on the normalised scale
NOISE_LEEWAY = 2.0  # how far a given noise may move the inferred one, as a factor either way
REGULARISATION_KNOTS = 7
BINNING = 3
FOCUS_GAIN = 3.0  # so that offsets which start at 0 count within a short fine-tuning


class Places(NamedTuple):
    """The blocks along one axis of a frame, in its pixels."""

    centres: Tensor
    width: float


class Evidence(NamedTuple):
    """What a frame shows, whatever is told of its camera. It is small, and nearly all of the work."""

    spectra: LocalSpectra
    whole: Tensor
    local: Tensor
    binned: tuple[Tensor, Tensor] | None


class KernelEstimator(nn.Module):
    """Infers the PSF of each block, the noise and the stripes. A given PSF or focus may guide it."""

    def __init__(self, takes_prior: bool = False, takes_focus: bool = False) -> None:
        super().__init__()
        self.edges, self.spectra = _Edges(), _Spectra()
        self.pools = nn.ModuleList([_Pool(stride=8), _Pool(stride=PATCH // 2)])
        whole = 2 * EVIDENCE_CHANNELS + len(QUANTILES) * RINGS + 2
        self.whole = perceptron(whole, 128, CODE_CHANNELS)
        self.local = perceptron(2 * (EVIDENCE_CHANNELS + HEADS) + CODE_CHANNELS, 128, CODE_CHANNELS)
        self.kernel = KernelHead(CODE_CHANNELS)
        self.regularisation = nn.Linear(CODE_CHANNELS, 2 * REGULARISATION_KNOTS)
        self.sensor = nn.Linear(CODE_CHANNELS, 1 + 2 * len(DECAYS))
        for layer in (self.regularisation, self.sensor):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)
        self.conditioning: nn.Module | None = PSFConditioning(CODE_CHANNELS) if takes_prior else None
        self.destriper: nn.Module = Destriper()
        self.focusing = _Focusing(whole) if takes_focus else None
        self.unknowns: nn.Module | None = None

    def evidence(
        self, frames: Tensor, scale: int, places: tuple[Places, Places], measured: Tensor | None
    ) -> Evidence:
        """`measured` is 0 at pixels that were filled in, which say nothing of the camera."""
        spectra, whole, local = self._evidence(frames, scale, places, measured)
        binned = self._evidence_when_binned(frames, scale) if self.focusing else None
        return Evidence(spectra._replace(power=frames.new_empty(0)), whole, local, binned)

    def forward(
        self,
        frames: Tensor,
        evidence: Evidence,
        prior: PSFPrior | None = None,
        given_noise: Tensor | None = None,
        focus: Tensor | None = None,
    ) -> tuple[CameraEstimate, Tensor]:
        """Return the estimate, and a code that describes each block: (channels, grid rows, grid columns).

        `given_noise` may be NaN for some images, and `focus` holds each one's Focus.
        """
        spectra, whole, local, binned = evidence
        with torch.autocast(frames.device.type, enabled=False):
            before, after = self.focusing(*binned, focus) if self.focusing and binned else (0, 0)
            overall = self.whole(whole + before) + after
            code = overall + self.local(torch.cat([local, overall.expand(-1, -1, *local.shape[-2:])], 1))
            kernels = own = self.kernel(code.movedim(1, -1))
            logits = None
            if prior is not None and self.conditioning is not None:
                code, share, logits = self.conditioning(code, own.detach().mean((1, 2)), spectra, prior)
                given = prior.kernels[:, None, None]
                kernels = self.kernel(code.movedim(1, -1)).lerp(given, share[:, 0, ..., None, None])
            sensor = 0.3 * self.sensor(overall.flatten(1))
            own_noise = (spectra.floor * sensor[:, :1, None, None].exp()).clamp(*NOISE_RANGE)
            noise = own_noise.detach()
            if given_noise is not None:
                near = given_noise.clamp(noise / NOISE_LEEWAY, noise * NOISE_LEEWAY)
                noise = noise.where(given_noise.isnan(), near)
            stripes, stripe_std = self._stripes(frames, noise, sensor[:, 1:].unflatten(1, (2, -1)))
            defocus = self.focusing.defocus(overall.flatten(1)) if self.focusing else None
            return CameraEstimate(kernels, own, noise, own_noise, stripes, stripe_std, logits, defocus), code

    def _evidence(
        self, frames: Tensor, scale: int, places: tuple[Places, Places], measured: Tensor | None
    ) -> tuple[LocalSpectra, Tensor, Tensor]:
        """The spectra, what the whole frame shows, and what each block does."""
        spectra = LocalSpectra.of(frames, measured)
        evidence = self.edges(frames, spectra.floor), self.spectra(spectra)
        with torch.autocast(frames.device.type, enabled=False):
            pooled = [
                pool(part.float(), places, measured) for pool, part in zip(self.pools, evidence, strict=True)
            ]
            # A small frame shows less, and the code must know how far to trust itself.
            facts = frames.new_tensor([math.log(scale), 64 / math.sqrt(frames[0].numel() + 256)])
            whole = [pooled[0][0], pooled[1][0], spectra.summary(), facts.expand(len(frames), -1)]
            return spectra, torch.cat(whole, 1)[..., None, None], torch.cat([pooled[0][1], pooled[1][1]], 1)

    @torch.no_grad()
    def _evidence_when_binned(self, frames: Tensor, scale: int) -> tuple[Tensor, Tensor]:
        """With its code. A defocus that is too wide for a patch to show is an ordinary one there."""
        binned = functional.avg_pool2d(frames, BINNING, ceil_mode=True)
        anywhere = Places(frames.new_zeros(1), 1)
        binned = binned / contrast_of(binned, 1e-6)
        _, whole, _ = self._evidence(binned, scale, (anywhere, anywhere), None)
        with torch.autocast(frames.device.type, enabled=False):
            return whole, self.whole(whole)

    def _stripes(self, frames: Tensor, noise: Tensor, strengths: Tensor) -> list[Tensor]:
        columns = self.destriper(frames, noise, strengths[:, 0], False)
        rows = self.destriper(frames.mT, noise, strengths[:, 1], True)
        return [torch.cat(torch.broadcast_tensors(a, b.mT), 1) for a, b in zip(columns, rows, strict=True)]


class _Focusing(nn.Module):
    """Offsets of the frame's evidence and of its code, from the binned frame and the focus that was told."""

    def __init__(self, evidence: int) -> None:
        super().__init__()
        self.sizes = [evidence, CODE_CHANNELS]
        self.told = nn.Parameter(torch.zeros(len(Focus), sum(self.sizes), 1, 1))
        self.from_binned = perceptron(sum(self.sizes), 96, sum(self.sizes))
        self.defocus = nn.Linear(CODE_CHANNELS, len(Defocus))
        for parameter in self.from_binned[-1].parameters():  # so that fine-tuning starts where it left off
            nn.init.zeros_(parameter)

    def forward(self, evidence: Tensor, code: Tensor, focus: Tensor | None) -> tuple[Tensor, ...]:
        offsets = self.from_binned(torch.cat([evidence, code], 1))
        offsets = offsets + FOCUS_GAIN * self.told[Focus.AUTO if focus is None else focus]
        return tuple(offsets.split(self.sizes, 1))


class _Edges(nn.Module):
    """Features of the shape of edges at an eighth of the resolution, with their contrast set apart."""

    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Sequential(
            nn.Conv2d(8, 32, 3, padding=1, bias=False),
            nn.ReLU(inplace=True),
            nn.Conv2d(32, 64, 3, 2, padding=1, bias=False),
        )
        self.from_contrast = nn.Conv2d(2, 64, 1)
        self.body = nn.Sequential(
            ResidualBlocks(64, 1),
            nn.Conv2d(64, EVIDENCE_CHANNELS, 3, 2, padding=1),
            ResidualBlocks(EVIDENCE_CHANNELS, 1),
        )

    def forward(self, frames: Tensor, floor: Tensor) -> Tensor:
        padded = functional.pad(frames, (1, frames.shape[-1] % 2, 1, frames.shape[-2] % 2), "replicate")
        steps = torch.cat([padded[..., 1:].diff(dim=-2), padded[..., 1:, :].diff(dim=-1)], 1)
        features = self.entry(channels_last(phases(steps, 2)))
        energy = features.square().mean(1, keepdim=True) + 1e-10
        contrasts = 0.2 * torch.cat([energy.log() + 5, (energy / floor**2).log()], 1)
        evidence: Tensor = self.body(features * energy.rsqrt() + self.from_contrast(contrasts))
        return evidence


class _Spectra(nn.Module):
    """Features of each patch's log periodogram: its shape, and its height over the calmest patches'."""

    def __init__(self) -> None:
        super().__init__()
        self.entry = convolution(PATCH * (PATCH // 2 + 1), EVIDENCE_CHANNELS, 1)
        self.from_rings = nn.Conv2d(RINGS + 1, EVIDENCE_CHANNELS, 1)
        self.body = perceptron(EVIDENCE_CHANNELS, EVIDENCE_CHANNELS, EVIDENCE_CHANNELS)

    def forward(self, spectra: LocalSpectra) -> Tensor:
        level = spectra.power.mean(1, keepdim=True)
        heights = torch.cat([spectra.rings - spectra.quantiles[:, 0, :, None, None], level + 6], 1)
        features = self.entry(0.3 * (spectra.power - level)) + self.from_rings(0.4 * heights)
        evidence: Tensor = features + self.body(features)
        return evidence


class _Pool(nn.Module):
    """Weighted means of evidence that lies `stride` pixels apart. Each head has its own weights."""

    def __init__(self, stride: int) -> None:
        super().__init__()
        self.stride = stride
        self.relevance = nn.Conv2d(EVIDENCE_CHANNELS, HEADS, 1)

    def forward(
        self, evidence: Tensor, places: tuple[Places, Places], measured: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Return the frame's means, and each block's with the log of its share of the weight."""
        weights = (5 * torch.tanh(self.relevance(evidence) / 5)).exp()
        if measured is not None:
            shares = functional.avg_pool2d(measured, self.stride, ceil_mode=True)
            weights = weights * (functional.avg_pool2d(shares, 3, 1, 1, count_include_pad=False) ** 16 + 1e-9)
        weights = (weights / weights.mean((-2, -1), keepdim=True))[:, :, None]
        weighted = evidence.unflatten(1, (HEADS, -1)) * weights
        down, across = (self._windows(*axis) for axis in zip(places, evidence.shape[-2:], strict=True))
        share = down @ weights @ across.T + 1e-6
        local = (down @ weighted @ across.T / share).flatten(1, 2)
        return weighted.mean((-2, -1)).flatten(1), torch.cat([local, 0.5 * share[:, :, 0].log()], 1)

    def _windows(self, places: Places, count: int) -> Tensor:
        positions = (torch.arange(count, device=places.centres.device) + 0.5) * self.stride
        return (-0.5 * ((positions - places.centres[:, None]) / (0.4 * places.width + 2)) ** 2).softmax(-1)
