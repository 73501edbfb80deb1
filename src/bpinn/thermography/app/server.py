"""The app's routes, which only its own user's browser can reach."""

import asyncio
import json
import secrets
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from bpinn.errors import InputError, memory_errors
from bpinn.files.writers.text import json_bytes
from bpinn.thermography.app.inspection import FAILURES, Inspection
from bpinn.thermography.viewer.planes import render

T = TypeVar("T")
LOOPBACK, MOST_BYTES = "127.0.0.1", 2**24
EXPORTS = {"pdf": "application/pdf", "html": "text/html", "csv": "text/csv"}
NAMED = 8  # of the shots and regions that a report lacks
PAUSE = 0.2  # seconds between looks for work in the background


class Server:
    """Work runs in lanes of one thread each, so that a report or the ranking never holds up a reading.

    Args:
        command: One that gives the same rows with no browser.
    """

    def __init__(self, inspection: Inspection, title: str, command: str) -> None:
        self.inspection, self.token, self.nonce = inspection, secrets.token_urlsafe(24), secrets.token_hex(16)
        self.page = render(
            Path(__file__).with_name("app.html"), title=title, command=command, nonce=self.nonce
        )
        self.lanes = {
            name: ThreadPoolExecutor(1)
            for name in ("user", "files", "saving", "plot", "background", "report")
        }
        if inspection.pipeline.model.has_plugins:  # whose code may not expect threads
            self.lanes |= dict.fromkeys(("plot", "background", "report"), self.lanes["user"])
        self.waiting, self.wanted_draws = 0, list[tuple[int, int]]()

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard], client_max_size=MOST_BYTES)
        shot = r"/shots/{shot:\d{1,9}}"
        application.add_routes(
            [
                web.get("/", self._page),
                web.get("/shots", self._shots),
                web.get(shot, self._entry),
                web.put(shot, self._save_entry),
                web.get(shot + "/course", self._course),
                web.get(shot + "/{image:thumbnail|photo}", self._image),
                web.get(shot + r"/{frame:\d{1,9}}/{part:picture|readings}", self._frame),
                web.get("/cover", self._cover),
                web.put("/cover", self._save_cover),
                web.put("/logo", self._save_logo),
                web.put("/photo", self._save_photo),
                web.get("/report.{kind:pdf|html|csv}", self._export),
            ]
        )
        application.cleanup_ctx.append(self._lifetime)
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """The Host stops a site that points its name at this machine, and the Origin one that calls it."""
        port = request.get_extra_info("sockname", (None, None))[1]
        host, token = request.headers.get("Host"), request.query.get("token", "")
        is_own = host in (f"{LOOPBACK}:{port}", f"localhost:{port}")
        is_own &= request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        if not (is_own and secrets.compare_digest(token.encode(errors="replace"), self.token.encode())):
            return web.Response(status=403, text="Open the whole address that `bpinn open` printed.")
        try:
            response = await handler(request)
        except FAILURES as error:
            response = _json({"error": self.inspection.message(error)}, 400)
        policy = f"default-src 'none'; script-src 'nonce-{self.nonce}'; style-src 'unsafe-inline'; "
        policy += "img-src 'self' data: blob:; connect-src 'self'; "
        policy += "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
        response.headers.update({"Content-Security-Policy": policy, "Cache-Control": "no-store"})
        response.headers.update({"Referrer-Policy": "same-origin", "X-Content-Type-Options": "nosniff"})
        return response

    async def _page(self, _: web.Request) -> web.Response:
        return web.Response(body=self.page, content_type="text/html", charset="utf-8")

    async def _shots(self, _: web.Request) -> web.Response:
        return _json(self.inspection.listing())

    async def _entry(self, request: web.Request) -> web.Response:
        return _json(await self._in("saving", self.inspection.state, self._shot(request)))

    async def _save_entry(self, request: web.Request) -> web.Response:
        """It gets the keys that were changed, as they were `before` and as they are `after`."""
        change = await _mapping(request)
        sides = [change.get(side) for side in ("before", "after")]
        if not all(isinstance(side, dict) for side in sides):
            raise InputError("the request is not a change")
        return _json(await self._in("saving", self.inspection.change_shot, self._shot(request), *sides))

    async def _course(self, request: web.Request) -> web.Response:
        return _json(await self._in("plot", self.inspection.course, self._shot(request)))

    async def _image(self, request: web.Request) -> web.Response:
        make = self.inspection.photo if request.match_info["image"] == "photo" else self.inspection.thumbnail
        content = await self._in("files", make, self._shot(request))
        return web.Response(body=content, content_type="image/jpeg")

    async def _frame(self, request: web.Request) -> web.Response:
        place = (self._shot(request), int(request.match_info["frame"]))
        is_picture = request.match_info["part"] == "picture"
        self.waiting += 1
        try:
            content = await self._in(
                "user", self.inspection.picture if is_picture else self.inspection.readings, *place
            )
        finally:
            self.waiting -= 1
        if is_picture:
            self.wanted_draws[:] = [place]
        return _json(content)

    async def _cover(self, _: web.Request) -> web.Response:
        return _json(asdict(self.inspection.store.file.cover))

    async def _save_cover(self, request: web.Request) -> web.Response:
        await self._in("saving", self.inspection.store.change_cover, await _mapping(request))
        return _json({})

    async def _save_logo(self, request: web.Request) -> web.Response:
        await self._in("saving", self.inspection.save_logo, await request.read())
        return _json({})

    async def _save_photo(self, request: web.Request) -> web.Response:
        return _json(await self._in("saving", self.inspection.save_photo, await request.read()))

    async def _export(self, request: web.Request) -> web.Response:
        kind = request.match_info["kind"]
        content, lacking, warning = await self._in("report", self.inspection.export, f".{kind}")
        named = ", ".join(lacking[:NAMED]) + f", and {len(lacking) - NAMED} more" * (len(lacking) > NAMED)
        headers = {
            "Content-Disposition": f"attachment; filename=report.{kind}",
            "X-Lacking": json.dumps(named),
            "X-Warning": json.dumps(warning),
        }
        return web.Response(body=content, content_type=EXPORTS[kind], headers=headers)

    def _shot(self, request: web.Request) -> int:
        if (shot := int(request.match_info["shot"])) >= len(self.inspection.names):
            raise web.HTTPNotFound
        return shot

    async def _in(self, lane: str, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(
            self.lanes[lane], memory_errors()(work), *arguments
        )

    async def _lifetime(self, _: web.Application) -> AsyncIterator[None]:
        task = asyncio.create_task(self._work_ahead())
        yield
        task.cancel()
        self.inspection.is_closing = True
        for lane in self.lanes.values():
            lane.shutdown(wait=False, cancel_futures=True)

    async def _work_ahead(self) -> None:
        """Whenever the user waits for nothing. A fault shows when they come to ask for the same."""
        while True:
            with suppress(*FAILURES):
                if not self.waiting and self.wanted_draws:
                    await self._in("background", self.inspection.draw_ahead, *self.wanted_draws.pop())
                    continue
                if (
                    not self.waiting
                    and (shot := await self._in("background", self.inspection.next_unranked)) is not None
                ):
                    await self._in("background", self.inspection.rank, shot)
                    continue
            await asyncio.sleep(PAUSE)


def _json(content: object, status: int = 200) -> web.Response:
    return web.Response(status=status, body=json_bytes(content), content_type="application/json")


async def _mapping(request: web.Request) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(await request.read()), dict):
            return content
    raise InputError("the request is not a JSON object")
