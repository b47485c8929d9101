"""The web server. It only ever reads."""

import asyncio
import logging
import os
import re
import threading
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from heapq import nlargest
from pathlib import Path

import msgspec
from aiohttp import web
from msgspec.structs import replace
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from rxpipe.blocks.errors import InputError
from rxpipe.blocks.sinks.csv_log import HEADER, csv_row, values_of
from rxpipe.blocks.sinks.description import describe
from rxpipe.monitor.feeds import Feed
from rxpipe.monitor.metrics import StateCollector
from rxpipe.monitor.rows import Row
from rxpipe.monitor.state import State
from rxpipe.reporting import findings, wording

log = logging.getLogger(__name__)

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

LOOPBACK = ("localhost", "127.0.0.1", "::1")
PAGE_ROWS = 100
FILES = {
    "/": ("index.html", "text/html"),
    "/monitor.js": ("monitor.js", "text/javascript"),
    "/elements.js": ("elements.js", "text/javascript"),
    "/emitters.js": ("emitters.js", "text/javascript"),
    "/detections.js": ("detections.js", "text/javascript"),
    "/details.js": ("details.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
    "/monitor.css": ("monitor.css", "text/css"),
}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _json(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type="application/json")


def _row(row: Row) -> tuple[object, ...]:
    return row.serial, row.detection, describe(row.detection) or "unidentified", row.emitter


def _number(request: web.Request, key: str) -> int:
    try:
        return int(request.query.get(key, -1))
    except ValueError:
        raise web.HTTPBadRequest(text=f"`{key}` must be a whole number.\n") from None


def _is_allowed(request: web.Request, hosts: set[str]) -> bool:
    """A foreign Host is DNS rebinding, and a foreign Origin is another site's script."""
    host = request.headers.get("Host", "").lower()
    name = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d+)?", host)
    origin = request.headers.get("Origin", f"http://{host}").lower()
    return bool(
        name and (name[1] or name[2]) in hosts and origin in (f"http://{host}", f"https://{host}")
    )


def make_app(state: State, hosts: set[str]) -> web.Application:
    registry = CollectorRegistry()
    registry.register(StateCollector(state))

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not _is_allowed(request, hosts):
            raise web.HTTPForbidden(text="This Host or Origin is not allowed: see --allow-host.\n")
        response = await handler(request)
        response.headers.update(HEADERS)
        return response

    async def page(request: web.Request) -> web.Response:
        name, kind = FILES[request.path]
        return web.Response(
            text=(Path(__file__).parent / "page" / name).read_text("utf-8"), content_type=kind
        )

    async def overview(request: web.Request) -> web.Response:
        return _json(state.overview(_number(request, "sensor"), _number(request, "after")))

    async def emitters(request: web.Request) -> web.Response:
        sensor = state.sensor(_number(request, "sensor"))
        if not (sensor and (found := sensor.report)):
            return _json({"count": 0, "emitters": [], "sessions": [], "notes": [], "sentences": []})
        # What a sensor heard in earlier runs gives way first.
        shown = nlargest(PAGE_ROWS, found.emitters, key=lambda e: (e.run == sensor.run, e.frames))
        numbers, names = {each.session for each in shown}, findings.names_of(found.emitters)
        sessions = [each for each in found.sessions if each.session in numbers]
        return _json(
            {
                "count": len(found.emitters),
                "run": sensor.run,
                "of_this_run": sensor.count("emitters"),
                "emitters": [
                    replace(e, activity=[], frames_by_hour={})
                    for e in sorted(shown, key=lambda e: e.emitter)
                ],
                "sessions": sessions,
                "verdicts": [
                    {
                        "lines": [findings.verdict(each), *findings.finding_lines(each, names)],
                        "grid": findings.grid_of(each, found)._asdict(),
                    }
                    for each in sessions
                ],
                "marks": findings.MARKS,
                "legend": findings.grid_legend(),
                "sentences": list(findings.emitter_lines(shown, names)),
                "notes": wording.doubts(shown)
                + wording.doubts(found.sessions)
                + wording.losses(found),
            }
        )

    async def detections(request: web.Request) -> web.Response:
        """One sensor's rows wait until they have their emitters."""
        number, until = _number(request, "sensor"), _number(request, "until")
        if (sensor := state.sensor(number)) and until < 0:
            until = sensor.reported_serial
        news = {"until": until, "dropped": sensor.dropped if sensor else 0}
        try:
            rows = state.rows(request.query.get("filter", ""), number, until)
        except InputError as error:
            return _json({"matching": 0, "rows": [], "error": str(error), **news})
        first = max(0, min(_number(request, "page"), (len(rows) - 1) // PAGE_ROWS)) * PAGE_ROWS
        shown = [_row(row) for row in rows[first : first + PAGE_ROWS]]
        return _json({"matching": len(rows), "first": first, "rows": shown, **news})

    async def download(request: web.Request) -> web.Response:
        try:
            chosen = _number(request, "sensor"), _number(request, "until")
            rows = reversed(state.rows(request.query.get("filter", ""), *chosen))
        except InputError as error:
            raise web.HTTPBadRequest(text=f"filter: {error}\n") from None
        body = await asyncio.to_thread(
            b"".join, (csv_row(values_of(row.detection)) for row in rows)
        )
        saving = {"Content-Disposition": 'attachment; filename="detections.csv"'}
        return web.Response(
            body=HEADER + body, content_type="text/csv", charset="utf-8", headers=saving
        )

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    async def health(request: web.Request) -> web.Response:
        problems = state.problems()
        return web.Response(
            text="\n".join(problems or ["ok"]) + "\n", status=503 if problems else 200
        )

    app = web.Application(middlewares=[guard])
    routes: dict[str, Handler] = {
        "/api/overview": overview,
        "/api/detections": detections,
        "/api/emitters": emitters,
        "/detections.csv": download,
        "/metrics": metrics,
        "/healthz": health,
    }
    app.add_routes(
        web.get(path, handler) for path, handler in (dict.fromkeys(FILES, page) | routes).items()
    )
    return app


def serve(
    state: State,
    feeds: list[Feed],
    host: str,
    port: int,
    more_hosts: list[str],
    stop: threading.Event,
) -> None:
    """Follow the feeds and serve, until `stop` is set."""

    async def run() -> None:
        app = make_app(state, {name.lower() for name in (*LOOPBACK, host, *more_hosts)})
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        try:
            await web.TCPSite(runner, host, port).start()
            shown = f"[{host}]" if ":" in host else host
            log.info("the monitor is at http://%s:%d/; Ctrl-C stops", shown, runner.addresses[0][1])
            while not stop.is_set():
                await asyncio.sleep(0.1)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise InputError(
                f"cannot serve on {host} port {port} ({reason}): choose another --port or --host"
            ) from None
        finally:
            await runner.cleanup()

    with ExitStack() as stack:
        for feed in feeds:
            thread = threading.Thread(target=feed, args=(state, stop))
            thread.start()
            stack.callback(thread.join)
            stack.callback(stop.set)
        asyncio.run(run())
