"""A picture of a profile: the PSF, the MTF and the edges that it came from."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bpinn.physics.profile import Profile
from bpinn.thermography.profiling.edges import Stretch
from bpinn.thermography.profiling.figures import FREQUENCIES
from bpinn.thermography.profiling.shots import Shot

MOST_SHOTS = 3


def draw_chart(
    profile: Profile, shots: list[Shot], used: list[Stretch], curves: np.ndarray, drawn: np.ndarray
) -> bytes:
    """`curves` is the MTF across each stretch that was `used`, and `drawn` its mean in each of some draws."""
    figure = Figure(figsize=(13, 8), layout="constrained")
    top, bottom = np.asarray(figure.subfigures(2))
    psf_axes, mtf_axes, edge_axes = top.subplots(1, 3)
    reach, greatest = len(profile.psf) / profile.fineness / 2, profile.psf.max()
    shown = np.sign(profile.psf) * np.sqrt(np.abs(profile.psf) / greatest)
    psf_axes.imshow(shown, cmap="RdBu_r", vmin=-1, vmax=1, extent=(-reach, reach, reach, -reach))
    psf_axes.set(title="PSF (square root; blue is negative)", xlabel="pixels")
    mtf_axes.fill_between(FREQUENCIES, curves.min(0), curves.max(0), color="0.88", label="by direction")
    mtf_axes.fill_between(
        FREQUENCIES, *np.quantile(drawn, [0.05, 0.95], 0), color="C3", alpha=0.35, label="90% interval"
    )
    mtf_axes.plot(FREQUENCIES, curves.mean(0), color="C3")
    mtf_axes.axvline(0.5, color="0.4", linestyle=":", label="Nyquist")
    mtf_axes.plot(profile.mtf50, 0.5, "ko")
    mtf_axes.set(
        title=f"MTF, with MTF50 at {profile.mtf50:.3f}",
        xlabel="cycles a pixel",
        xlim=(0, 0.8),
        ylim=(0, None),
    )
    mtf_axes.legend(frameon=False)
    for stretch in used:
        level = np.median(stretch.values[stretch.distance < -2 * stretch.width])
        edge_axes.plot(
            stretch.distance, (stretch.values - level) / stretch.contrast, ",", color="C0", alpha=0.4
        )
    edge_axes.set(title="The edges, laid over each other", xlabel="pixels from the edge")
    shots = shots[:MOST_SHOTS]
    for axes, shot in zip(bottom.subplots(1, len(shots), squeeze=False)[0], shots, strict=True):
        axes.imshow(shot.picture, cmap="gray")
        for stretch in shot.stretches:
            axes.plot(*stretch.outline().T[::-1], color="lime" if stretch in used else "red", linewidth=1.2)
        axes.set_title(f"{Path(shot.name).name}: green edges were used", fontsize=10, parse_math=False)
    content = BytesIO()
    figure.savefig(content, format="png", dpi=100)
    return content.getvalue()
