"""The user's own copy of DJI's Thermal SDK, which alone turns an R-JPEG's counts into degrees."""

import hashlib
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import InputError
from bpinn.files.request import Request
from bpinn.files.units import ZERO_CELSIUS

VARIABLE = "BPINN_DJI_SDK"
HOW_TO_GET_DEGREES = (
    f"degrees need DJI's free Thermal SDK; unpack it and name its folder with --dji-sdk or {VARIABLE}"
)
LIBRARY, LIBRARY_PATH = (
    ("libdirp.dll", "PATH") if sys.platform == "win32" else ("libdirp.so", "LD_LIBRARY_PATH")
)
PATIENCE_S = 60


def library_for(request: Request) -> Path | None:
    if request.dji_sdk is not None:
        return _library(Path(request.dji_sdk).absolute(), "--dji-sdk")
    return _library(Path(folder).absolute(), VARIABLE) if (folder := os.environ.get(VARIABLE)) else None


def temperatures(
    library: Path, jpeg: Path, request: Request
) -> tuple[np.ndarray, dict[str, float] | None, bool]:
    """In °C, and the settings that the SDK used, if this camera has any.

    The flag says that the SDK applies this camera's reflected temperature even to a black body. It then
    gets the file's own, whatever was asked for.
    """
    reflected = None if request.reflected_kelvin is None else request.reflected_kelvin - ZERO_CELSIUS
    given = {
        "distance": request.distance_m,
        "humidity": request.humidity,
        "emissivity": request.emissivity,
        "reflected": reflected,
    }
    wanted = {name: value for name, value in given.items() if value is not None}
    answer, content = _run(library, jpeg, wanted)
    if name := answer.get("refused"):
        if answer.get("is_fixed"):
            raise InputError(f"DJI's SDK takes no settings for this camera, so drop --{name}")
        limits = "; it takes {:g} to {:g}".format(*answer["limits"]) if answer["limits"] else ""
        raise InputError(
            f"--{name} {wanted[name]:g} is outside what DJI's SDK allows for this camera{limits}"
        )
    if "unloadable" in answer:
        raise InputError(f"DJI's SDK at {library} does not load ({answer['unloadable']})")
    if "code" in answer:
        raise InputError(
            f"DJI's SDK refuses it with error {answer['code']}; it may have been edited, or be from a camera "
            "that is newer than the SDK. --unit counts reads it without the SDK"
        )
    return (
        np.frombuffer(content, np.float32).reshape(answer["shape"]),
        answer["settings"],
        answer["takes_it_for_air"],
    )


@cache
def version(library: Path) -> str:
    """The SDK does not tell its release, but DJI's folders are named for it."""
    named = re.findall(r"sdk_v(\d+\.\d+)", str(library), re.I)
    return " ".join([*named[-1:], f"(sha256 {hashlib.sha256(library.read_bytes()).hexdigest()[:8]})"])


def _run(library: Path, jpeg: Path, wanted: dict[str, float]) -> tuple[dict[str, Any], bytes]:
    search = os.pathsep.join(filter(None, [str(library.parent), os.environ.get(LIBRARY_PATH)]))
    with tempfile.TemporaryDirectory() as scratch:  # also for any log that the SDK leaves
        out, worker = Path(scratch) / "answer", Path(__file__).with_name("worker.py")
        command = [
            sys.executable,
            "-I",
            str(worker),
            str(library),
            str(jpeg.absolute()),
            json.dumps(wanted),
            str(out),
        ]
        try:
            done = subprocess.run(
                command,
                cwd=scratch,
                env=os.environ | {LIBRARY_PATH: search},
                capture_output=True,
                timeout=PATIENCE_S,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"DJI's SDK gave no answer for it in {PATIENCE_S} s") from None
        if done.returncode or not out.exists():
            raise InputError(f"DJI's SDK crashed on it (exit code {done.returncode})")
        line, _, content = out.read_bytes().partition(b"\n")
    return json.loads(line), content


@cache
def _library(folder: Path, named_by: str) -> Path:
    """The download holds builds for several processors, and users keep several versions."""
    found = [folder] if folder.is_file() else sorted(folder.rglob(LIBRARY))
    if not found:
        raise InputError(
            f"{named_by} {folder}: holds no {LIBRARY}; DJI's Thermal SDK is for Windows and Linux"
        )
    build = "aarch64" if platform.machine() == "aarch64" else "x64" if sys.maxsize > 2**32 else "x86"
    return max(found, key=lambda path: (build in path.parent.name, str(path)))
