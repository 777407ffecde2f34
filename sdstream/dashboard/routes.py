"""The HTTP routes. Under /api, a query or an action is the wire request of the same name."""

from importlib.metadata import distribution
from pathlib import Path
from typing import get_args

import msgspec
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from sdstream import limits
from sdstream.daemon.settings import Settings
from sdstream.dashboard.bodies import read_body
from sdstream.dashboard.gateway_client import GatewayClient
from sdstream.dashboard.guard import Guard, refused
from sdstream.dashboard.influx import influx_routes
from sdstream.dashboard.metrics import scrape
from sdstream.errors import RequestError
from sdstream.wire import requests
from sdstream.wire.decoding import count_lists
from sdstream.wire.replies import Alarms, Done, refusal
from sdstream.wire.tables import alarms_csv, alarms_of_period

_PAGE = Path(__file__).with_name("page")
_QUERIES = get_args(requests.Query | requests.TrainerQuery)
_LIST_PARAMETERS = ("kinds",)
_STATUS_BY_CODE = {"forbidden": 403, "refused": 409, "too_large": 413}
_STATUS_BY_CODE |= dict.fromkeys(["unknown_window", "unknown_stream", "unknown_alarm"], 404)


def create_app(gateway: GatewayClient, host: str, settings: Settings) -> Starlette:
    plotly = str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))

    async def healthy(_: Request) -> Response:
        return _health(None if await gateway.status() else "the gateway")

    async def ready(_: Request) -> Response:
        status = await gateway.status()
        return _health(status.waiting_for if status else "the gateway")

    async def metrics(_: Request) -> Response:
        return Response(await scrape(gateway), media_type=CONTENT_TYPE_LATEST)

    async def model_file(request: Request) -> Response:
        reply, content = await gateway.ask(await _parse(request, requests.ExportModel))
        name = f"model-{msgspec.json.decode(reply, type=Done).model}.arrow"
        return _download(content, name, "application/vnd.apache.arrow.file")

    async def alarms_file(request: Request) -> Response:
        asked = await _parse(request, requests.GetAlarms)
        assert isinstance(asked, requests.GetAlarms)
        (reply,) = await gateway.ask(alarms_of_period(asked.stream, asked.since, asked.until))
        text = alarms_csv(msgspec.json.decode(reply, type=Alarms).alarms)
        return _download(text.encode("utf-8-sig"), "alarms.csv", "text/csv")  # as Excel needs

    def relayed(kind: type[requests.Request], method: str) -> Route:
        async def relay(request: Request) -> Response:
            frames = await gateway.ask(await _parse(request, kind))
            return Response(frames[0], media_type="application/json")

        return Route(f"/{requests.OPS[kind]}", relay, methods=[method])

    api = [
        *(relayed(kind, "GET") for kind in _QUERIES if kind is not requests.Read),
        *(relayed(kind, "POST") for kind in get_args(requests.Action | requests.Data)),
        Route("/export_model", model_file),
    ]
    return Starlette(
        routes=[
            Route("/healthz", healthy),
            Route("/readyz", ready),
            Route("/metrics", metrics),
            Route("/alarms.csv", alarms_file),
            Route("/plotly.min.js", lambda _: FileResponse(plotly)),
            *influx_routes(gateway, settings.stream_tags),
            Mount("/api", routes=api),
            Mount("/", StaticFiles(directory=_PAGE, html=True)),
        ],
        middleware=[Middleware(Guard, host, settings.http_token, settings.sender_token)],
        exception_handlers={RequestError: _report},
    )


def _download(content: bytes, name: str, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=headers, media_type=media_type)


def _health(awaited: str | None) -> Response:
    if awaited:
        return PlainTextResponse(f"waiting for {awaited}\n", 503)
    return PlainTextResponse("ok\n")


async def _parse(request: Request, kind: type[requests.Request]) -> requests.Request:
    """The wire request from a POST's JSON body, or else from the query string."""
    try:
        if request.method == "POST":
            is_batch = issubclass(kind, requests.Data | requests.SetLabel)
            most = limits.MAX_FRAME_BYTES if is_batch else limits.MAX_ACTION_BYTES
            body = await read_body(request, most) or b"{}"
            if issubclass(kind, requests.WithValues):
                count_lists(body)
            return msgspec.json.decode(body, type=kind)
        query = request.query_params
        lists = {name: query.getlist(name) for name in _LIST_PARAMETERS if name in query}
        return msgspec.convert({**query, **lists}, kind, strict=False)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise refusal("bad_request", f"{requests.OPS[kind]}: {error}") from None


async def _report(_: Request, error: Exception) -> Response:
    assert isinstance(error, RequestError)
    status = 503 if error.retry else _STATUS_BY_CODE.get(error.code, 400)
    return refused(status, error.code, str(error), error.retry)
