"""The unknowns that hold for a whole data set: their posterior, and the camera and priors that follow."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bpinn.bayes.priors import ImagePrior, Prior, WeightPrior
from bpinn.data.batches import Batch
from bpinn.data.module import ThermalDataModule
from bpinn.errors import InputError, blame
from bpinn.physics.task import Task
from bpinn.physics.unknowns import NODES, NOISE_KEY, Summary, Unknown, values_at, with_values

MOST_IMAGES, MOST_PIXELS, LONGEST_SIDE = 32, 2**18, 256
#: Of a probit: the standard deviation that has learned nothing, and the mean that is at a bound.
UNTOLD, AT_BOUND = 0.6, 2.8
Values = Mapping[str, float]


class Hierarchy:
    """Given truths, or with the scene integrated out, the camera is independent of the network. So it is
    found before the first step. A prior on the weights follows them as they learn.

    Attributes:
        probits: Each posterior, at the NODES.
    """

    def __init__(self, task: Task, priors: dict[str, Any]) -> None:
        self.task, self.prior_settings, self.probits = task, priors, dict[str, list[float]]()
        self.unknowns = {name: one for name, one in task.unknowns.items() if one.per == "dataset"}
        self.of_weights: dict[str, Unknown] = {}
        for name, one in self.unknowns.items():
            for end in one.between if one.key.startswith("prior.") else ():
                with blame(f"unknowns.{name}: "):
                    prior = self.priors({one.key: float(end)}).get(one.key.split(".")[1])
                    assert prior is not None
                    prior.log_normaliser()
                self.of_weights |= {name: one} if isinstance(prior, WeightPrior) else {}

    @property
    def values(self) -> dict[str, float]:
        """The medians, by their keys."""
        known = {name: self.unknowns[name] for name in self.probits}
        return values_at(known, [np.median(probits) for probits in self.probits.values()])

    @property
    def summaries(self) -> dict[str, Summary]:
        return {name: self.unknowns[name].summary(np.array(own)) for name, own in self.probits.items()}

    def priors(self, values: Values) -> dict[str, Prior]:
        return Prior.build_each("prior", with_values("prior", self.prior_settings, values))

    def warnings(self) -> list[str]:
        found, warnings = self.summaries, []
        for name, probits in self.probits.items():
            if np.std(probits) > UNTOLD and name not in self.of_weights:
                warnings.append(
                    f"unknowns.{name}: these data cannot tell it, so its posterior is about as wide as its "
                    f"prior. The model takes {self.values[self.unknowns[name].key]:.3g}, and its intervals "
                    "do not allow for another value; pairs of truths and observations would show it"
                )
            elif abs(np.mean(probits)) > AT_BOUND:
                warnings.append(f"unknowns.{name}: {found[name]['mean']:.3g} is at a bound; widen `between`")
        return warnings

    def learn_from_data(self, data: ThermalDataModule) -> None:
        unknowns = {name: one for name, one in self.unknowns.items() if name not in self.of_weights}
        if not unknowns:
            return
        batches = _some(data.training_frames(MOST_IMAGES), self.task)
        if batches[0].label is not None:
            self._learn(unknowns, self._with_truths(batches, unknowns))
            return
        energies, can_tell = self._without_truths(batches)
        self._learn(unknowns, energies)
        # A soft scene and a wide blur look alike, and only the prior's word would tell them apart.
        self.probits |= {
            name: NODES.tolist() for name, one in unknowns.items() if not one.key.startswith(can_tell)
        }

    def learn_from_weights(self, weights: Tensor) -> None:
        def energies(values: Values) -> Tensor:
            priors = (one for one in self.priors(values).values() if isinstance(one, WeightPrior))
            each = [(one.energy(weights) + one.log_normaliser()).sum() for one in priors]
            return torch.stack(each).sum(0, keepdim=True)

        self._learn(self.of_weights, energies)

    @torch.no_grad()
    def _learn(self, unknowns: dict[str, Unknown], energies: Callable[[Values], Tensor]) -> None:
        from bpinn.bayes.marginalising import marginals

        found = marginals(lambda probits: energies(values_at(unknowns, probits)).numpy(), len(unknowns))
        self.probits |= dict(zip(unknowns, found.tolist(), strict=True))

    def _with_truths(self, batches: list[Batch], unknowns: dict[str, Unknown]) -> Callable[[Values], Tensor]:
        from bpinn.bayes import evidence

        of_images = {name: one for name, one in self.task.unknowns.items() if one.per == "image"}
        ends = [
            self.task.at({one.key: float(end)}) for one in self.task.unknowns.values() for end in one.between
        ]
        reach = max(-(-task.widest_margin // task.scales[0]) for task in ends)
        named = [one.key.split(".") for one in unknowns.values()]

        def energies(values: Values) -> Tensor:
            parts, priors = [], self.priors(values)
            camera = self.task.at(values).camera if any(key[0] == "task" for key in named) else None
            for batch in batches:
                assert batch.label is not None
                own = torch.zeros(len(batch.label), dtype=torch.float64)
                if camera and batch.hidden:
                    camera = self.task.at(
                        {**values, **values_at(of_images, batch.hidden.cameras[0].probits)}
                    ).camera
                if camera:
                    rim = min(reach, min(batch.observed.shape[-2:]) // 3)
                    own += evidence.of_pairs(camera, batch.observed, batch.label, rim)
                for name, prior in priors.items():
                    if isinstance(prior, ImagePrior) and any(key[:2] == ["prior", name] for key in named):
                        own += evidence.of_truths(prior, batch.label)
                parts.append(own)
            return torch.cat(parts)

        return energies

    def _without_truths(self, batches: list[Batch]) -> tuple[Callable[[Values], Tensor], tuple[str, ...]]:
        """With how the keys begin that this can tell."""
        from bpinn.bayes import evidence

        priors = {name: one for name, one in self.priors({}).items() if isinstance(one, ImagePrior)}
        name = next(iter(priors)) if len(priors) == 1 else None
        is_gaussian = name and evidence.is_gaussian(self.task.camera, priors[name], batches[0].observed)

        def energies(values: Values) -> Tensor:
            camera, prior = self.task.at(values).camera, self.priors(values).get(name or "")
            if is_gaussian and isinstance(prior, ImagePrior):
                return torch.cat(
                    [evidence.of_gaussian_scenes(camera, prior, one.observed) for one in batches]
                )
            return torch.cat([evidence.of_finest_detail(camera, one.observed) for one in batches])

        if self.task.camera.operator.frames > 1:
            raise InputError("unknowns of a task with several frames need truths")
        return energies, (NOISE_KEY, "prior.") if is_gaussian else (NOISE_KEY,)


def _some(batches: list[Batch], task: Task) -> list[Batch]:
    """So many pixels pin a number down as far as any model of a camera holds."""
    operator, chosen, pixels = task.camera.operator, list[Batch](), 0
    for batch in batches:
        if operator.tileable and operator.margin:
            side = LONGEST_SIDE // operator.scale
            label = (
                None
                if batch.label is None
                else batch.label[..., : side * operator.scale, : side * operator.scale]
            )
            batch = replace(batch, observed=batch.observed[..., :side, :side], label=label)
        chosen.append(batch)
        if (pixels := pixels + batch.observed.numel() * operator.scale**2) >= MOST_PIXELS:
            break
    return chosen
