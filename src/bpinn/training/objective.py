"""What a search ranks its trials by, when it gives one up, and its summary."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import optuna
from lightning import Callback, LightningModule, Trainer
from optuna.study import StudyDirection

from bpinn.errors import InputError, RunError, check_choice
from bpinn.evaluation.probabilistic import KEYS
from bpinn.files.writers.atomic import write_bytes
from bpinn.files.writers.text import csv_bytes
from bpinn.models.posterior import DEFAULT_LEVEL
from bpinn.training.callbacks import validated

HIGHER_IS_BETTER = ("psnr_db", "ssim")
PRUNED = "pruned_at"  # a trial's attribute, which a DDP worker can set too
LISTED = 5


class Objective:
    """A figure of validation. For the coverage it is the distance from what the interval promises."""

    def __init__(self, metric: str) -> None:
        self.name = metric.removeprefix("validation/")
        check_choice("--metric", self.name, ("error_db", *HIGHER_IS_BETTER, *KEYS))
        self.direction = StudyDirection.MAXIMIZE if self.name in HIGHER_IS_BETTER else StudyDirection.MINIMIZE
        self.title = (
            f"|validation/coverage - {DEFAULT_LEVEL}|"
            if self.name == "coverage"
            else f"validation/{self.name}"
        )

    def of(self, figures: Mapping[str, float | None]) -> float:
        if (value := figures.get(self.name)) is None:
            raise InputError(
                f"it has no validation/{self.name}, which needs validation images and error bars"
            )
        return abs(value - DEFAULT_LEVEL) if self.name == "coverage" else value


class Pruning(Callback):
    """Gives a trial up once its best is worse than the median of the finished ones at the same step."""

    def __init__(self, trial: optuna.Trial, objective: Objective) -> None:
        self.trial, self.objective = trial, objective

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        step, is_hopeless = trainer.global_step, False
        if trainer.sanity_checking or step >= trainer.max_steps:
            return
        value = self.objective.of(validated(trainer.callback_metrics))
        if trainer.is_global_zero:
            self.trial.report(value, step)
            if is_hopeless := self.trial.should_prune():
                self.trial.set_user_attr(PRUNED, step)
        if trainer.strategy.broadcast(is_hopeless):
            raise RunError(f"given up at step {step}")


def summarise(study: optuna.Study, objective: Objective, out: Path) -> str:
    """Writes study.csv with every trial, the best first, and returns the top of it."""
    sign = -1 if objective.name in HIGHER_IS_BETTER else 1
    trials = sorted(study.trials, key=lambda t: (t.state != t.state.COMPLETE, sign * (t.value or 0)))
    states = [trial.state.name.lower().replace("fail", "failed") for trial in trials]
    lines = [
        {"trial": trial.number, "state": state, objective.title: trial.value, **trial.params}
        for trial, state in zip(trials, states, strict=True)
    ]
    write_bytes(out / "study.csv", csv_bytes(lines))
    counts = ", ".join(f"{count} {state}" for state, count in Counter(states).items())
    top = [
        f"  trial-{trial.number:03d} {trial.value:9.3f}  "
        + " ".join(
            f"{key}={x:.3g}" if isinstance(x, float) else f"{key}={x}" for key, x in trial.params.items()
        )
        for trial in trials[: min(LISTED, states.count("complete"))]
    ]
    return "\n".join([f"{len(trials)} trial(s): {counts}. All are in {out / 'study.csv'}", *top])
