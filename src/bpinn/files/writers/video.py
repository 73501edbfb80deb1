"""A recording as an MP4 to watch: the camera's frames beside the restored ones, on one scale."""

import importlib
from pathlib import Path
from typing import Any

import numpy as np

from bpinn.errors import InputError
from bpinn.files.writers.panel import SideBySide

FRAMES_A_SECOND = 9  # that of most thermal cameras which may be exported freely


def pyav(purpose: str) -> Any:
    try:
        return importlib.import_module("av")
    except ImportError:
        raise InputError(
            f"{purpose} needs PyAV, which the extra bpinn[video] installs: pip install av"
        ) from None


class Video:
    """The colour scale is that of the first frame, so that a change of colour is a change of temperature."""

    def __init__(self, path: Path, unit: str, orientation: int, label: str | None) -> None:
        self.av, self.sheets = pyav("--video"), SideBySide(unit, orientation, label)
        self.container = self.av.open(str(path.absolute()), "w", format="mp4")
        self.stream = self.container.add_stream("h264", FRAMES_A_SECOND, {"crf": "16"})

    def write(self, observation: np.ndarray, estimate: np.ndarray, number: int) -> None:
        """Both are in kelvin."""
        sheet = self.sheets.draw(observation, estimate, number)
        if not self.stream.codec_context.is_open:
            (self.stream.width, self.stream.height), self.stream.pix_fmt = sheet.size, "yuv420p"
        self.container.mux(self.stream.encode(self.av.VideoFrame.from_image(sheet)))

    def close(self) -> None:
        self.container.mux(self.stream.encode())
        self.container.close()
