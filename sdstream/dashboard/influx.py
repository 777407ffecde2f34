"""InfluxDB's write routes, with the statuses by which its clients retry or give up.

They drop a batch on most statuses from 400 to 499. So only a fault in the batch gets one of those,
and whatever the daemon's operator can mend gets 503.
"""

import asyncio
import time
from urllib.parse import parse_qs

import msgspec
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from sdstream import __version__, limits
from sdstream.daemon.complaints import Complaints
from sdstream.dashboard.bodies import read_body
from sdstream.dashboard.gateway_client import GatewayClient
from sdstream.dashboard.line_protocol import Lines
from sdstream.dashboard.merges import Feeders, Merges
from sdstream.errors import InputError, RequestError
from sdstream.wire.replies import ReadingsTaken
from sdstream.wire.requests import SendReadings

_V3_PATH = "/api/v3/write_lp"
WRITE_PATHS = (_V3_PATH, "/api/v2/write", "/write")
QUERY_PATH = "/query"
PING_PATH = "/ping"
HEALTH_PATH = "/health"
_VERSION = f"sdstream {__version__}"
_STATUS_BY_CODE = {"bad_request": 400, "too_large": 413}
_CODE_BY_STATUS = {400: "invalid", 413: "request too large", 503: "unavailable"}
_CODE_BY_STATUS |= {401: "unauthorized", 403: "forbidden"}  # from the guard


def influx_error(status: int, message: str) -> Response:
    """Clients of version 1 read `error`, and those of version 2 the other two."""
    fields = {"code": _CODE_BY_STATUS[status], "message": message, "error": message}
    return Response(msgspec.json.encode(fields), status, media_type="application/json")


def influx_routes(gateway: GatewayClient, stream_tags: list[str]) -> list[Route]:
    complaints = Complaints()
    feeders: Feeders = {}

    async def write(request: Request) -> Response:
        try:
            body = await read_body(request, limits.MAX_FRAME_BYTES)
            arrival = time.time()
            usual_precision = "auto" if request.scope["path"] == _V3_PATH else "ns"
            precision = request.query_params.get("precision") or usual_precision
            grid_of = await gateway.grid()
            lines = Lines(body, precision, stream_tags, grid_of, arrival)
            merges = Merges(feeders, grid_of)
            batches = lines.batches(limits.FORWARDED_READINGS, merges)
            while batch := await asyncio.to_thread(next, batches, None):  # it may take seconds
                reply = (await gateway.ask(SendReadings(batch, merged=merges.take())))[0]
                complaints.of_dropped(msgspec.json.decode(reply, type=ReadingsTaken))
        except RequestError as error:
            return influx_error(_STATUS_BY_CODE.get(error.code, 503), str(error))
        except InputError as error:
            return influx_error(400, str(error))
        return influx_error(400, lines.problem) if lines.problem else Response(status_code=204)

    return [
        *(Route(path, write, methods=["POST"]) for path in WRITE_PATHS),
        Route(QUERY_PATH, _query, methods=["POST"]),
        Route(PING_PATH, _ping),
        Route(HEALTH_PATH, _ping),
    ]


async def _query(request: Request) -> Response:
    """Clients of version 1 create their database before they write."""
    try:
        form = (await read_body(request, limits.MAX_MESSAGE_BYTES)).decode(errors="replace")
    except RequestError as error:
        return influx_error(_STATUS_BY_CODE.get(error.code, 503), str(error))
    query = request.query_params.get("q") or parse_qs(form).get("q", [""])[0]
    if query.upper().split()[:2] != ["CREATE", "DATABASE"]:
        return influx_error(400, "sdstream takes InfluxDB's writes, and answers no queries")
    return JSONResponse({"results": [{"statement_id": 0}]})


async def _ping(request: Request) -> Response:
    """Some devices send nothing until they get 200. If the gateway is away, the write says so."""
    headers = {"X-Influxdb-Version": _VERSION}
    if request.scope["path"] == PING_PATH and request.query_params.get("verbose") != "true":
        return Response(status_code=204, headers=headers)
    return JSONResponse({"name": "sdstream", "status": "pass", "version": _VERSION}, 200, headers)
