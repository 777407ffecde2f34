"""The dashboard as a process."""

import logging
import socket

import uvicorn

from sdstream.daemon.process import Process
from sdstream.daemon.settings import Settings
from sdstream.dashboard.address import http_parts, listen, page_url
from sdstream.dashboard.gateway_client import GatewayClient
from sdstream.dashboard.routes import create_app

_log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    """Serves HTTP for as long as the process is meant to run."""

    def __init__(self, config: uvicorn.Config, process: Process) -> None:
        super().__init__(config)
        self._process = process

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or not self._process.running()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """The dashboard keeps no state, so requests under way are dropped, and not reported."""
        logging.getLogger("uvicorn.error").disabled = True
        for server in self.servers:
            server.close()


def run_dashboard(settings: Settings) -> None:
    """Serve until a signal comes or the supervisor goes."""
    process = Process("dashboard", settings.log_format)
    host, _ = http_parts(settings.http)
    with listen(settings.http, settings.http_token) as listener:
        gateway = GatewayClient(settings.gateway_address, settings.key)
        config = uvicorn.Config(
            create_app(gateway, host, settings),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
        )
        _log.info("the page is at %s", page_url(f"{host}:{listener.getsockname()[1]}"))
        _Server(config, process).run([listener])
