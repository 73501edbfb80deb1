"""Hyperparameter search, by asking and telling Optuna.

Hydra's Optuna sweeper is not used: it pins Optuna 2, and one failed trial ends its study.
"""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import optuna
import yaml
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
    check_distribution_compatibility,
)
from optuna.trial import TrialState
from sqlalchemy import URL

from bpinn.bayes.losses import Loss
from bpinn.errors import InputError, RunError, explain, memory_errors
from bpinn.files.run_folder import RunFolder
from bpinn.training.experiment import Experiment
from bpinn.training.launch import compose, load_code
from bpinn.training.objective import PRUNED, Objective, Pruning, summarise
from bpinn.training.run import exclusively, run

STARTUP_TRIALS = 5  # drawn at random and never pruned, before the sampler has anything to learn from
Space = dict[str, BaseDistribution]


def read_space(path: Path) -> dict[str, BaseDistribution]:
    """Each config key maps to a list of choices, or to `low`, `high` and perhaps `log`."""
    try:
        entries = dict(yaml.safe_load(path.read_bytes()))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is not a mapping from config keys to ranges ({explain(error)})") from error
    if not entries:
        raise InputError(f"{path}: names no config key to search")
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
    space: Space,
    overrides: Sequence[str],
    trials: int,
    out: Path,
    config_dir: Path | None,
    objective: Objective,
    prunes: bool,
) -> None:
    """Bring the study in `out` to `trials` ended trials, each a run in a folder of its own."""

    def config_for(parameters: dict[str, Any]) -> dict[str, Any]:
        chosen = (f"{key}={'null' if value is None else value}" for key, value in parameters.items())
        load_code(config := compose([*overrides, *chosen], config_dir))
        return config

    base = config_for({})
    kind = Experiment(base).validation_kind  # a mistake that all trials share is reported once, before them
    has_truths = _check_space(space, config_for)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with exclusively(out):
        study = _open_study(out, list(overrides), space, kind, objective)
        while sum(trial.state.is_finished() for trial in study.trials) < trials:
            trial = _next_trial(study, space, base["seed"])
            print(f"trial {trial.number}: {trial.params}")
            folder = RunFolder(out / f"trial-{trial.number:03d}")
            try:
                _count_kill(study, trial.number, folder)
                with memory_errors():
                    pruning = [Pruning(trial, objective)] * prunes
                    metrics = run(config_for(trial.params), folder.path, out.name, pruning)
                study.tell(trial, objective.of(metrics["validation"]))
            except (InputError, RunError, MemoryError) as error:
                if is_pruned := PRUNED in study.trials[trial.number].user_attrs:
                    folder.update_record(status="pruned")
                print(
                    f"{'' if is_pruned else 'error: '}trial {trial.number}: {explain(error)}", file=sys.stderr
                )
                study.tell(trial, state=TrialState.PRUNED if is_pruned else TrialState.FAIL)
        summary = summarise(study, objective, out)
    if not study.get_trials(states=[TrialState.COMPLETE]):
        raise RunError(f"{out}: every trial failed")
    best = " ".join(f"{key}={value}" for key, value in study.best_params.items())
    figure = f"{objective.title} {study.best_value:.3f}" + " on pseudo-labels" * (not has_truths)
    print(f"{summary}\nBest: trial-{study.best_trial.number:03d}, {figure}, with {best}")


def _check_space(space: Space, config_for: Callable[[dict[str, Any]], dict[str, Any]]) -> bool:
    """Returns whether the trials are validated on truths."""
    first = {key: getattr(d, "choices", [getattr(d, "low", None)])[0] for key, d in space.items()}
    chosen = [config_for(first | {"loss": loss}) for loss in getattr(space.get("loss"), "choices", ())]
    names = {config["loss"]["name"] for config in chosen or [config_for(first)]}
    kinds = {Loss.build("loss", {"name": name}).uses_labels for name in names}
    if len(kinds) > 1:
        raise InputError(
            "the space mixes losses with and without labels, whose validation errors do not compare"
        )
    physics = [key for key in space if key.lstrip("+").split(".")[0] in ("task", "noise", "response")]
    if physics and kinds == {False}:
        raise InputError(
            f"{physics[0]} cannot be searched without truths: each trial makes its pseudo-labels with its "
            "own physics, so the mildest always wins. To find a number of it, name that under `unknowns`"
        )
    return kinds.pop()


def _open_study(
    out: Path, overrides: list[str], space: Space, kind: str, objective: Objective
) -> optuna.Study:
    """Refuse, before any trial is made, whatever would not compare with the trials so far."""
    storage = URL.create("sqlite", database=str(out / "study.db")).render_as_string()
    study = optuna.create_study(
        storage=storage,
        study_name="bpinn",
        direction=objective.direction,
        pruner=optuna.pruners.MedianPruner(STARTUP_TRIALS),
        load_if_exists=True,
    )
    if study.trials and (earlier := study.user_attrs.get("metric", "error_db")) != objective.name:
        raise InputError(f"{out}: holds a study of --metric {earlier}; choose another --out")
    if study.trials and study.user_attrs.get("overrides") != overrides:
        raise InputError(f"{out}: holds a study with other overrides: {study.user_attrs.get('overrides')}")
    if study.trials and study.user_attrs.get("validation_kind", "truth") != kind:
        raise InputError(f"{out}: holds a study with an older validation error; choose another --out")
    for trial in study.trials:
        for key in trial.distributions.keys() & space.keys():
            try:
                check_distribution_compatibility(trial.distributions[key], space[key])
            except ValueError:
                raise InputError(
                    f"{out}: its study has other choices, or another kind of range, for {key}; put them "
                    "back in --space, or choose another --out"
                ) from None
    study.set_user_attr("overrides", overrides)
    study.set_user_attr("validation_kind", kind)
    study.set_user_attr("metric", objective.name)
    return study


def _count_kill(study: optuna.Study, number: int, folder: RunFolder) -> None:
    """The system kills a trial that takes all its memory, and would do so at every rerun."""
    if folder.is_run and folder.record()["status"] == "running":
        reached = folder.history()[-1:]
        kills = study.user_attrs.get("kills", {})
        if kills.get(str(number)) == reached:
            folder.update_record(status="failed", error="killed twice at the same place")
            raise RunError("it was killed twice at the same place, perhaps for want of memory")
        study.set_user_attr("kills", kills | {str(number): reached})


def _next_trial(study: optuna.Study, space: Space, seed: int) -> optuna.Trial:
    """An interrupted trial, or else a new one."""
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        if trial.params.keys() >= space.keys():
            return optuna.Trial(study, trial._trial_id)
        study.tell(trial.number, state=TrialState.FAIL)  # it was stopped while being drawn
    # Seeded by the trial's number, so that a resumed study does not repeat its first draws.
    study.sampler = optuna.samplers.TPESampler(
        seed=(seed + len(study.trials)) % 2**32, n_startup_trials=STARTUP_TRIALS
    )
    return study.ask(space)
