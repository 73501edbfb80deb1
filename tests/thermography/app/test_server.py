"""The app's server, on a loopback port of the test's own."""

import asyncio
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from helpers import switchgear
from PIL import Image

from bpinn.cli import open as open_command

BOX = {"regions": [{"name": "a", "box": [1, 2, 3, 4]}]}
CLASSES = "severity: {name: Ours, classes: [{name: Bad, action: Mend, between_parts: 5, over_ambient: 30}]}\n"


def change(**entry):
    return {"before": {}, "after": entry}


@pytest.fixture
def serve(tmp_path, monkeypatch, capsys):
    """Runs `visit(request)` against `bpinn open shots`. A request gives its status and its content."""
    monkeypatch.chdir(tmp_path)
    Path("shots").mkdir()
    np.save("shots/a.npy", switchgear())

    def run(visit):
        async def visiting(application, sock):
            token = capsys.readouterr().out.split("token=")[1].split()[0]
            assert sock.getsockname()[0] == "127.0.0.1"
            sock.close()
            async with TestClient(TestServer(application)) as client:

                async def request(path, json=None, token=token, **headers):
                    method = "GET" if json is None else "PUT"
                    answer = await client.request(
                        method, path, json=json, params={"token": token}, headers=headers
                    )
                    return answer.status, await (
                        answer.json() if "json" in answer.content_type else answer.read()
                    )

                await visit(request)

        monkeypatch.setattr(
            web, "run_app", lambda application, sock, **_: asyncio.run(visiting(application, sock))
        )
        open_command.main(ArgumentParser(), ["shots", "--no-browser"])

    return run


def test_it_wants_the_token_its_own_host_and_its_own_origin(serve):
    async def visit(request):
        for path, body in (
            ("/", None),
            ("/shots", None),
            ("/shots/0/thumbnail", None),
            ("/shots/0", change(**BOX)),
        ):
            for wrong in (
                {"token": ""},
                {"token": "é"},
                {"Host": "other.test"},
                {"Origin": "http://other.test"},
                {"Origin": "null"},
            ):
                assert (await request(path, body, **wrong))[0] == 403
            assert not Path("shots/regions.yaml").exists()
            assert (await request(path, body))[0] == 200

    serve(visit)


def test_it_reads_nothing_outside_its_folder(serve):
    np.save("other.npy", switchgear())
    Image.new("L", (128, 96), 255).save("mask.png")
    Path("shots/link.npy").symlink_to("../other.npy")

    async def visit(request):
        assert [shot["name"] for shot in (await request("/shots"))[1]] == ["a.npy"]
        assert {(await request(path))[0] for path in ("/shots/1", "/shots/..%2Fother.npy", "/a.npy")} == {404}
        for mask in ("../mask.png", str(Path("mask.png").resolve())):
            assert (
                "lies outside"
                in (await request("/shots/0", change(regions=[{"name": "m", "mask": mask}])))[1]["error"]
            )
        await request("/cover", {"logo": "../mask.png"})
        assert "lies outside" in (await request("/report.pdf"))[1]["error"]

    serve(visit)


def test_it_keeps_what_was_edited_by_hand_and_never_replaces_a_broken_file(serve):
    file = Path("shots/regions.yaml")

    async def visit(request):
        await request("/shots/0", change(**BOX))
        file.write_text(file.read_text() + "  gone.jpg: {remark: mine}\n")
        assert (await request("/shots/0", change(limit=3)))[0] == 200
        assert yaml.safe_load(file.read_text())["shots"] == {
            "a.npy": BOX | {"limit": 3},
            "gone.jpg": {"remark": "mine"},
        }
        assert (await request("/shots/0", change(limit="x")))[0] == (await request("/shots/0", [1]))[0] == 400
        file.write_text(broken := file.read_text() + "  - [")
        assert (
            "is not valid YAML" in (await request("/shots/0", change(ambient=3)))[1]["error"]
            and file.read_text() == broken
        )

    serve(visit)


def test_it_follows_a_shot_and_classes_that_change_on_disk(serve):
    shot, file = Path("shots/a.npy"), Path("shots/regions.yaml")
    np.save("outside.npy", switchgear())

    async def visit(request):
        async def hottest():
            return (await request("/shots/0/0/readings"))[1]["rows"][0]

        await request("/shots/0", change(ambient=20))
        before = await hottest()
        np.save(shot, switchgear((42, 0)))
        assert (await hottest())["peak"]["camera"] == pytest.approx(before["peak"]["camera"] + 30, abs=1)
        file.write_text(file.read_text() + CLASSES)
        assert (await hottest())["finding"]["severity"] == "Bad"
        shot.unlink()
        assert (await request("/shots/0"))[1]["orphans"] == ["a.npy"]
        shot.symlink_to("../outside.npy")
        for part in ("thumbnail", "photo", "0/picture", "0/readings"):
            assert "leads out of the folder" in (await request(f"/shots/0/{part}"))[1]["error"]

    serve(visit)


def test_its_table_is_the_commands(serve, cli):
    async def visit(request):
        await request("/shots/0", change(**BOX, hottest=2, differences=[["hot1", "a"]]))
        Path("app.csv").write_bytes((await request("/report.csv"))[1])

    serve(visit)
    cli("measure", "shots", "--regions", "shots/regions.yaml", "--out", "command.csv")
    assert Path("app.csv").read_bytes() == Path("command.csv").read_bytes()


def test_kept_regions_and_draws_of_the_whole_frame_give_the_same_readings(tmp_path):
    from bpinn.thermography.app.shot import Shot
    from bpinn.thermography.measuring.regions import Region
    from bpinn.thermography.measuring.survey import Survey
    from bpinn.thermography.restore import pipeline_of

    np.save(tmp_path / "a.npy", switchgear())
    survey = Survey(
        [*Region.of("box", "b", (65, 31, 24, 9)), *Region.of("target", "t", (25, 35, 2))], hottest=1
    )
    shot = Shot([tmp_path / "a.npy"], survey.request, pipeline_of({}))
    near = shot.readings(survey, 0)[1].rows
    moved = replace(survey, regions=[*Region.of("box", "b", (20, 30, 9, 9)), survey.regions[1]])
    kept = shot.readings(moved, 0)[1].rows
    assert kept[0]["mean"] != near[0]["mean"] and kept[1:] == near[1:]
    assert "area" in str(shot.readings(replace(survey, above=40), 0)[1].rows[1])
    shot.draw_ahead(0, 40)
    assert shot.restored(0).draws and shot.readings(survey, 0)[1].rows == near
