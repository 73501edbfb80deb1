"""The W&B run of a training run, and the facts that make a run repeatable."""

import netrc
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from lightning.pytorch.loggers import WandbLogger

from bpinn.errors import RunError, explain
from bpinn.files.run_folder import RunFolder, flatten
from bpinn.inference.model_file import FILE_NAME
from bpinn.training.settings import LoggerSettings

CHECKOUT = Path(__file__).parents[3]  # if bpinn runs from one; otherwise the working directory counts
PACKAGES = ("bpinn", "torch", "lightning", "hydra-core", "torchmetrics", "wandb", "numpy", "scipy", "pillow")


@contextmanager
def wandb_logger(settings: LoggerSettings, folder: RunFolder) -> Iterator[WandbLogger | None]:
    """Open the folder's W&B run, which a resumed run continues, and always close it."""
    if settings.name != "wandb":
        yield None
        return
    import wandb

    online = settings.mode == "online" and _has_key()
    if settings.mode == "online" and not online:
        print("warning: no W&B key (run `wandb login`), so this run is logged offline", file=sys.stderr)
    record, config = folder.record(), folder.config()
    try:
        run = wandb.init(
            project=settings.project,
            entity=settings.entity,
            group=settings.group or record["sweep"],
            name=folder.path.name,
            id=record["id"],
            resume="allow" if online else None,
            mode="online" if online else "offline",
            dir=folder.path,
            config=flatten(config) | {"prior.names": "+".join(config["prior"]) or "none"},
            settings=wandb.Settings(console="off", silent=not online),
        )
        run.define_metric("*", step_metric="trainer/global_step")
        exit_code = 1
        try:
            yield WandbLogger(experiment=run, log_model=False)
            exit_code = 0
        finally:
            run.finish(exit_code)
    except wandb.Error as error:
        raise RunError(f"W&B failed ({explain(error)}); logger=csv runs without it") from error


def publish(logger: WandbLogger, settings: LoggerSettings, folder: RunFolder) -> None:
    """Send a finished run's figures, pictures and, on request, its model."""
    import wandb

    figures = flatten(folder.metrics()["test"], "/")
    pictures = {path.stem: wandb.Image(str(path)) for path in sorted(folder.path.glob("*.png"))}
    logger.experiment.log({f"test/{name}": value for name, value in figures.items()} | pictures)
    if settings.log_model:
        logger.experiment.log_artifact(folder.path / FILE_NAME, f"model-{logger.experiment.id}", "model")


def provenance() -> dict[str, Any]:
    versions = {"python": platform.python_version()} | {name: metadata.version(name) for name in PACKAGES}
    commit = None
    with suppress(OSError, subprocess.SubprocessError):
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        commit = subprocess.run(
            command,
            cwd=CHECKOUT if (CHECKOUT / ".git").exists() else None,
            capture_output=True,
            text=True,
            timeout=10,
            check=True,
        ).stdout.strip()
    return {"versions": versions, "git_commit": commit}


def _has_key() -> bool:
    """Without a key W&B would wait at a prompt."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for file in (os.environ.get("NETRC"), Path.home() / ".netrc", Path.home() / "_netrc"):
        with suppress(OSError, netrc.NetrcParseError):
            if file and netrc.netrc(file).authenticators(host):
                return True
    return False
