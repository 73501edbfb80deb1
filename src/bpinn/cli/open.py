"""`bpinn open`."""

import shlex
import socket
import threading
import webbrowser
from argparse import ArgumentParser, Namespace
from pathlib import Path

from aiohttp import web

from bpinn.cli.measure import add_measuring, survey_for
from bpinn.cli.restoring import add_restoring, measure_command, pipeline_for, with_flatfield
from bpinn.errors import InputError, check_range
from bpinn.files.batch import list_inputs
from bpinn.files.shots import group_shots
from bpinn.files.writers.guard import guard
from bpinn.thermography.app.inspection import Inspection
from bpinn.thermography.app.server import LOOPBACK, Server
from bpinn.thermography.app.store import Store


def main(parser: ArgumentParser, arguments: list[str]) -> int:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="of shots and recordings; or one of them")
    parser.add_argument(
        "--regions", type=Path, metavar="FILE.yaml", help="default: regions.yaml in the folder"
    )
    parser.add_argument("--port", type=int, default=0, help="default: any that is free")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    add_measuring(parser)
    add_restoring(parser)
    given = parser.parse_args(arguments)
    check_range("--port", given.port, 0, 65535)
    inspection = _inspection(given)
    command = measure_command(given, given.inputs, add_measuring)
    command += f" {shlex.quote(f'--regions={inspection.store.path}')} --out=report.pdf"
    server = Server(inspection, given.folder.resolve().name, command)
    try:
        listener = socket.create_server((LOOPBACK, given.port))
    except OSError as error:
        raise InputError(
            f"--port {given.port} cannot be used ({error.strerror}); leave the flag out"
        ) from error
    address = f"http://{LOOPBACK}:{listener.getsockname()[1]}/?token={server.token}"
    print(f"{len(inspection.names)} shot(s). Your work is saved in {inspection.store.path} as you go.")
    print(f"Open {address}\nStop with Ctrl-C.", flush=True)
    if not given.no_browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    web.run_app(server.application(), sock=listener, print=None, access_log=None, shutdown_timeout=1)
    return 0


def _inspection(given: Namespace) -> Inspection:
    if not given.folder.exists():
        raise InputError(f"{given.folder}: no such folder")
    given.inputs, folder = [given.folder], given.folder if given.folder.is_dir() else given.folder.parent
    path = given.regions or folder / "regions.yaml"
    store = Store(path, folder)
    try:
        guard([path.resolve()], overwrite=True)
    except InputError as error:
        raise InputError(f"{error}; name another place for your work with --regions") from error
    file = store.file
    base, pipeline = survey_for(given, is_rated=True, reads_all=True), pipeline_for(given)
    pipeline.model.check_can_draw()
    if given.severity and file.severity:
        raise InputError(f"{path}: has a table of severity of its own, so give no --severity")
    file.check(base)
    pictures = file.pictures()
    inputs = list_inputs(given.inputs, given.recursive, are_dumps=bool(given.dtype))
    inputs = {
        shot: place
        for shot, place in inputs.items()
        if shot.resolve() not in pictures
        and (shot == given.folder or shot.resolve().is_relative_to(folder.resolve()))
    }
    if not inputs:
        raise InputError(f"{folder}: holds only links that lead out of it, which the app does not follow")
    groups = group_shots(inputs, given.inputs, base.request)
    names = file.names_of(inputs)
    shots = {names[first]: paths for first, paths in groups.items()}
    return Inspection(shots, store, base, with_flatfield(pipeline, given, inputs))
