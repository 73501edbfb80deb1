"""Networks with the habits of published code."""

import pytest
import torch
from helpers import NO_DRAWS, scene, train
from torch import nn

import bpinn
from bpinn.networks.foreign import Foreign


class Published(nn.Module):
    """It needs sides that divide by 16, calls `view`, pools over the frame and has its own dropout."""

    def __init__(self):
        super().__init__()
        self.first, self.drop, self.last = nn.Conv2d(1, 4, 3, padding=1), nn.Dropout(0.3), nn.Conv2d(4, 1, 1)

    def forward(self, image):
        features = nn.functional.pixel_shuffle(nn.functional.pixel_unshuffle(self.first(image), 16), 16)
        pooled = features.view(len(image) * 4, -1).mean(1).view(-1, 4, 1, 1)
        return image + self.last(self.drop(features * pooled))


def model_of(folder, uq):
    network = ("~network", f"+network={{_target_:{__name__}.Published,_range_:[280,320]}}")
    return bpinn.load_model(train(folder, *network, f"uq={uq}", NO_DRAWS), "cpu")


def test_a_frame_of_any_size_is_restored_whole(tmp_path):
    model = model_of(tmp_path, "heteroscedastic")
    (own,) = (module for module in model.modules() if isinstance(module, Published))
    frame = torch.from_numpy(scene(64)).float().repeat(12, 14)[None, None] + torch.linspace(0, 20, 896)
    signal = model.task.camera.response.signal(frame)
    expected = model.task.camera.response.kelvin(280 + 40 * own.eval()((signal - 280) / 40).detach())
    torch.testing.assert_close(model.predict(frame).mean, expected, atol=2e-3, rtol=0)
    assert model.predict(frame[..., :37, :45]).mean.shape[-2:] == (37, 45)


def test_its_own_dropout_gives_the_spread(tmp_path):
    posterior = model_of(tmp_path, "mc_dropout").predict(torch.from_numpy(scene(32)).float()[None, None])
    assert posterior.spreads()["weight_std"].mean() > 0.01


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda state: {"model": state, "epoch": 3},
        lambda state: {"model_state_dict": {f"_orig_mod.{name}": x for name, x in state.items()}},
        lambda state: {
            "state_dict": {f"generator.{n}": x for n, x in state.items()} | {"critic.bias": torch.ones(1)}
        },
        lambda state: {"params": Published().state_dict(), "params_ema": state},
    ],
)
def test_weights_are_found_in_any_checkpoint(tmp_path, wrapped):
    state, network = Published().state_dict(), Foreign(Published())
    torch.save(wrapped(state), tmp_path / "weights.pth")
    network.load_weights(tmp_path / "weights.pth")
    torch.testing.assert_close(network.module.state_dict(), state)
