"""Real servers on loopback that take notifications."""

import email
import email.policy
import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.daemons import unused_port


class Webhook(ThreadingHTTPServer):
    """Keeps JSON messages, Apprise's or a webhook's. Set `status` to make it refuse them."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.messages, self.refused, self.status = [], 0, 200
        self.url = f"json://127.0.0.1:{self.server_port}/hook"
        self.http_url = self.url.replace("json", "http")
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def alarms(self):
        """The numbers of those that it has been told of."""
        text = "\n".join(f"{each['title']}\n{each['message']}" for each in self.messages)
        spans = re.findall(r"from alarm (\d+) to (\d+)", text)
        named = {int(number) for number in re.findall(r"Alarm (\d+):", text)}
        return named.union(*(range(int(first), int(last) + 1) for first, last in spans))


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if (status := self.server.status) == 200:
            self.server.messages.append(message)
        else:
            self.server.refused += 1
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def mail_server():
    """Yields an Apprise URL, and the list that its mails arrive in. It knows no nobody@."""
    mails = []

    class Handler:
        async def handle_RCPT(self, server, session, envelope, address, options):
            envelope.rcpt_tos.append(address)
            return "550 No such user" if address.startswith("nobody@") else "250 OK"

        async def handle_DATA(self, server, session, envelope):
            mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    server = Controller(Handler(), "127.0.0.1", unused_port(), ready_timeout=60)
    server.start()
    addresses = "from=daemon@example.org&to=shift@example.org,lead@example.org"
    try:
        yield f"mailto://127.0.0.1:{server.port}?smtp=127.0.0.1&format=html&{addresses}", mails
    finally:
        server.stop()
