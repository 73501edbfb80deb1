"""Hydra: from a command line of overrides to one run or a sweep of them."""

import hashlib
import io
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bpinn.errors import InputError, RunError, explain
from bpinn.files.run_folder import flatten
from bpinn.plugins import import_targets, load_plugins
from bpinn.registry import check_type
from bpinn.startup import quick_imports
from bpinn.training import advice
from bpinn.training.pool import pooled_job, stopping_workers

MAX_NAME = 120
VALUED_FLAGS = {
    "--config-dir",
    "-cd",
    "--config-name",
    "-cn",
    "--cfg",
    "-c",
    "--package",
    "-p",
    "--info",
    "-i",
}


class _PastHydra(BaseException):
    """Carries an error out of a single run, so that Hydra adds no message of its own."""


def launch(arguments: Sequence[str]) -> None:
    """Do what `python train.py ARGUMENTS` asks."""
    earlier = sys.argv
    os.environ["HYDRA_FULL_ERROR"] = "1"  # errors come to us, instead of being printed as tracebacks
    try:
        with _hydra_errors(arguments), _tidy_help(arguments), stopping_workers(arguments):
            sys.argv = [earlier[0], *_with_short_job_names(list(arguments))]
            hydra.main(config_path="pkg://bpinn.conf", config_name="config", version_base="1.3")(_job)()
    except _PastHydra as carrier:
        raise carrier.args[0] from carrier.args[0].__cause__
    finally:
        sys.argv = earlier


def compose(overrides: Sequence[str], config_dir: Path | None = None) -> dict[str, Any]:
    """The config for these overrides, as plain data."""
    search = [f"hydra.searchpath=['file://{config_dir.absolute()}']"] if config_dir else []
    with _hydra_errors(overrides):
        return _plain(_composed([*overrides, *search]))


def default_folder() -> Path:
    return Path(_composed([], with_hydra=False).out)


def load_code(config: dict[str, Any]) -> None:
    """Of a config that the user wrote, and so never of a stored one."""
    check_type("plugins", config["plugins"], list)
    load_plugins(config["plugins"])
    import_targets(config)


def job_name(overrides: str) -> str:
    """ "task=sr,uq=none" becomes "task-sr_uq-none": a folder name that is safe in overrides."""
    name = re.sub(r"[^A-Za-z0-9._+-]+", "_", overrides.replace("=", "-")).strip("_.+") or "run"
    if len(name) > MAX_NAME or not overrides.isascii():
        name = f"{name[:MAX_NAME]}_{hashlib.sha256(overrides.encode()).hexdigest()[:8]}"
    return name


OmegaConf.register_new_resolver("job_name", job_name, replace=True)


def _job(config: DictConfig) -> None:
    with quick_imports():  # only now, after Hydra has had its chance to refuse a typing mistake
        from bpinn.training.run import run

    context = HydraConfig.get()
    path, in_sweep = Path(context.runtime.output_dir), context.mode == RunMode.MULTIRUN
    try:
        settings = _plain(config)
        load_code(settings)
        with pooled_job():
            run(settings, path, path.parent.name if in_sweep else None)
    except Exception as error:
        with suppress(OSError):
            path.rmdir()  # Hydra made it, and it is still empty if a setting was refused
        if not in_sweep:
            raise _PastHydra(error) from error
        print(f"error: {path.name}: {explain(error)}", file=sys.stderr)
        raise RunError(f"not every job finished; the first to fail was {path}") from error


def _composed(overrides: list[str], with_hydra: bool = False) -> DictConfig:
    GlobalHydra.instance().clear()
    with hydra.initialize_config_module("bpinn.conf", version_base="1.3"):
        return hydra.compose("config", overrides, return_hydra_config=with_hydra)


def _plain(config: DictConfig) -> dict[str, Any]:
    with _hydra_errors():
        settings = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    del settings["out"]  # a run's folder may be moved
    return settings


def _with_short_job_names(arguments: list[str]) -> list[str]:
    """Put the overrides together, as argparse needs, and name jobs for the swept keys alone."""
    overrides: list[str] = []
    flags: list[str] = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_flag = argument.startswith("-") or previous in VALUED_FLAGS
        (flags if is_flag else overrides).append(argument)
    parsed = OverridesParser.create().parse_overrides(overrides)
    fixed = [override.key_or_group for override in parsed if not override.is_sweep_override()]
    return [*overrides, f"hydra.job.config.override_dirname.exclude_keys={fixed}".replace(" ", ""), *flags]


@contextmanager
def _tidy_help(arguments: Sequence[str]) -> Iterator[None]:
    if not {"--help", "-h"} & set(arguments):
        yield
        return
    text = io.StringIO()
    try:
        with redirect_stdout(text):
            yield
    finally:
        print(advice.without_private_files(text.getvalue()), end="")


@contextmanager
def _hydra_errors(arguments: Sequence[str] = ()) -> Iterator[None]:
    for argument in arguments:
        if (
            re.fullmatch(r"\+?hydra[./]launcher=(joblib|slurm|submitit_local)", argument)
            and "/" not in argument
        ):
            raise InputError(
                f"{argument}: a launcher is a group, so write launcher={argument.partition('=')[2]}"
            )
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        if mistyped := advice.mistyped_key(str(error)):
            raise InputError(advice.advice_for(mistyped, _keys_of(arguments))) from error
        message = re.split(r"Config search path:|\n\s*See https|\n\s+full_key:", str(error))[0]
        message = advice.without_private_files(message) + advice.hint_for(arguments)
        key = getattr(error, "full_key", None)
        raise InputError(" ".join(f"{f'{key}: ' if key else ''}{message}".split())) from error


def _keys_of(arguments: Sequence[str]) -> list[str]:
    """The groups, and the keys of the config that these arguments choose from them, Hydra's own included."""
    groups = [
        entry.name for entry in files("bpinn.conf").iterdir() if entry.is_dir() and entry.name[0] != "_"
    ]
    choices = [
        one for one in arguments if one.partition("=")[0] in (*groups, "hydra/launcher", "hydra/sweeper")
    ]
    try:
        config = _composed(
            [choice if "[" in choice else choice.partition(",")[0] for choice in choices], True
        )
    except HydraException:
        config = _composed([], True)
    return [*groups, *flatten(cast(dict[str, Any], OmegaConf.to_container(config)))]
