import pytest
import torch
from helpers import experiment

from bpinn.networks import winograd
from bpinn.networks.measurement import channels_last, phases
from bpinn.networks.network import ResidualBlocks
from bpinn.networks.precision import uses_bf16

each_network = pytest.mark.parametrize("network", ["cnn", "unet", "unrolled", "refocus"])


@each_network
@pytest.mark.parametrize("shape", [(1, 1), (5, 2), (17, 30)])
@pytest.mark.parametrize("factor", [1, 3])
def test_any_frame_size(network, shape, factor):
    model = experiment(f"network={network}", "task=sr", f"task.operator.downsample.factor={factor}").model
    prediction = model.predict(300 + torch.randn(2, 1, *shape)).prediction
    assert prediction.mean.shape == (2, 1, shape[0] * factor, shape[1] * factor)
    assert all(image.isfinite().all() for image in prediction)


@each_network
def test_gain_and_offset_of_the_signal_do_not_matter(network, monkeypatch):
    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    model, observed = experiment(f"network={network}", "response=identity").model, torch.randn(1, 1, 20, 24)
    plain, scaled = (
        model.predict(observed).prediction,
        model.predict(50 * observed + 700, noise=5.0).prediction,
    )
    torch.testing.assert_close((scaled.mean - 700) / 50, plain.mean, atol=2e-3, rtol=0)
    torch.testing.assert_close(scaled.raw_std() / 50, plain.raw_std(), atol=0, rtol=2e-3)


def test_bf16_restores_as_fp32_does(monkeypatch):
    from helpers import photograph, scene

    from bpinn import load_model

    def predicted(precision):
        monkeypatch.setenv("BPINN_PRECISION", precision)
        return (
            load_model()
            .predict(torch.tensor(photograph(scene(48)))[None, None], psf_sigma=1.5, noise=0.1)
            .prediction
        )

    quick, plain = map(predicted, ("bf16", "fp32"))
    assert (quick.mean - plain.mean).std() < 0.05 * plain.raw_std().mean()
    assert (quick.raw_std() / plain.raw_std() - 1).abs().mean() < 0.02


def test_bf16_is_not_used_on_a_cpu_without_it(monkeypatch):
    from bpinn.networks.precision import _has_bf16

    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"avx512_f": True})
    assert not _has_bf16.__wrapped__("cpu")
    monkeypatch.setenv("BPINN_PRECISION", "fp32")
    assert not uses_bf16(torch.device("cpu"))


@pytest.mark.parametrize("stride", [1, 2, 3])
def test_stacking_phases_is_a_pixel_unshuffle(stride):
    images = torch.randn(2, 3, 6, 12)
    folded = channels_last(phases(images, stride))
    assert torch.equal(folded, torch.nn.functional.pixel_unshuffle(images, stride))
    assert folded.is_contiguous(memory_format=torch.channels_last)


@pytest.mark.parametrize("gate_shape", [None, (1, 1), (1, 3), (4, 5)])
def test_blocks_give_the_same_by_winograds_transform(gate_shape, monkeypatch):
    monkeypatch.setattr(winograd, "_is_quicker", torch._nnpack_available)
    torch.manual_seed(0)
    blocks, features = ResidualBlocks(32, 2), torch.randn(2, 32, 37, 50)
    gate = gate_shape and 2 * torch.rand(2, 32, *gate_shape)
    direct = blocks(features, gate)
    with torch.no_grad():
        torch.testing.assert_close(blocks(features, gate), direct, atol=1e-3, rtol=0)
