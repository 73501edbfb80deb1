"""Hyperparameter search, by asking and telling Optuna.

Hydra's Optuna sweeper is not used: it pins Optuna 2, and one failed trial ends its study.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import optuna
import yaml
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState
from sqlalchemy import URL

from bpinn.errors import InputError, RunError, explain
from bpinn.plugins import load_plugins
from bpinn.training.experiment import Experiment
from bpinn.training.launch import compose
from bpinn.training.run import exclusively, run

STARTUP_TRIALS = 5  # drawn at random, before the sampler has anything to learn from


def read_space(path: Path) -> dict[str, BaseDistribution]:
    """Each config key maps to a list of choices, or to `low`, `high` and perhaps `log`."""
    try:
        entries = dict(yaml.safe_load(path.read_bytes()))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is not a mapping from config keys to ranges ({explain(error)})") from error
    space: dict[str, BaseDistribution] = {}
    for key, entry in entries.items():
        try:
            if isinstance(entry, list):
                space[key] = CategoricalDistribution(entry)
                continue
            low, high = entry.pop("low"), entry.pop("high")
            whole = isinstance(low, int) and isinstance(high, int)
            space[key] = (
                IntDistribution(low, high, **entry)
                if whole
                else FloatDistribution(float(low), float(high), **entry)
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{path}: {key} must be a list of choices, or have low and high ({error})"
            ) from error
    return space


def search(
    space: dict[str, BaseDistribution],
    overrides: Sequence[str],
    trials: int,
    out: Path,
    config_dir: Path | None,
) -> None:
    """Bring the study in `out` to `trials` ended trials, each a run in a folder of its own."""

    def config_for(parameters: dict[str, Any]) -> dict[str, Any]:
        chosen = (f"{key}={'null' if value is None else value}" for key, value in parameters.items())
        return compose([*overrides, *chosen], config_dir)

    base = config_for({})
    load_plugins(base["plugins"])
    Experiment(base)  # a mistake that all trials share is reported once, before any of them
    config_for({key: getattr(d, "choices", [getattr(d, "low", None)])[0] for key, d in space.items()})
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with exclusively(out):
        storage = URL.create("sqlite", database=str(out / "study.db")).render_as_string()
        study = optuna.create_study(
            storage=storage, study_name="bpinn", direction="minimize", load_if_exists=True
        )
        if study.trials and study.user_attrs.get("overrides") != list(overrides):
            raise InputError(
                f"{out}: holds a study with other overrides: {study.user_attrs.get('overrides')}"
            )
        study.set_user_attr("overrides", list(overrides))
        while sum(trial.state.is_finished() for trial in study.trials) < trials:
            number, parameters = _next_trial(study, space, base["seed"])
            print(f"trial {number}: {parameters}")
            try:
                metrics = run(config_for(parameters), out / f"trial-{number:03d}", sweep=out.name)
            except (InputError, RunError) as error:
                print(f"error: trial {number}: {explain(error)}", file=sys.stderr)
                study.tell(number, state=TrialState.FAIL)
            else:
                study.tell(number, metrics["validation_error_db"])
    if not study.get_trials(states=[TrialState.COMPLETE]):
        raise RunError(f"{out}: every trial failed")
    best = " ".join(f"{key}={value}" for key, value in study.best_params.items())
    print(
        f"Best: trial-{study.best_trial.number:03d}, validation error {study.best_value:.3f} dB, with {best}"
    )


def _next_trial(
    study: optuna.Study, space: dict[str, BaseDistribution], seed: int
) -> tuple[int, dict[str, Any]]:
    """An interrupted trial, or else a new one."""
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        return trial.number, trial.params
    # Seeded by the trial's number, so that a resumed study does not repeat its first draws.
    study.sampler = optuna.samplers.TPESampler(
        seed=(seed + len(study.trials)) % 2**32, n_startup_trials=STARTUP_TRIALS
    )
    asked = study.ask(space)
    return asked.number, asked.params
