"""Webhook endpoints on loopback, which check each request with the standardwebhooks verifier."""

import contextlib
import json
import threading
import time
import uuid
from collections import namedtuple
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import standardwebhooks
from harness import eventually

HOLD_SECONDS_MAX = 120

Attempt = namedtuple("Attempt", "event body headers status time")


class Endpoint:
    """`answer` takes an event and gives a status. While it blocks, so does the request."""

    def __init__(self, base):
        self.id = uuid.uuid4().hex[:12]
        self.url, self.path = f"{base}/{self.id}", f"/v1/webhooks/{self.id}"
        self.answer, self.location, self.secret, self.attempts = lambda _: 200, None, None, []
        self.holding, self.released = threading.Event(), threading.Event()

    def save(self, node, **fields):
        self.secret = node.ok("PUT", self.path, {"url": self.url, **fields})["secret"]
        return self

    def hold(self, _event=None):
        """An answer that keeps the request open until `released` is set, and then refuses it."""
        self.holding.set()
        self.released.wait(HOLD_SECONDS_MAX)
        return 503

    def taken(self, tenant):
        """The tenant's events that were answered with success, repeats included."""
        attempts = [one for one in self.attempts[:] if one.status < 300 and one.event["subject"] == tenant]
        return [standardwebhooks.Webhook(self.secret).verify(one.body, one.headers) for one in attempts]

    def sequences(self, tenant):
        return [event["sequence"] for event in self.taken(tenant)]

    def wait_for(self, tenant, sequence, seconds=30):
        def has_come():
            assert sequence in self.sequences(tenant), f"no event {sequence} of {tenant}: {self.sequences(tenant)}"
            return self.sequences(tenant)

        return eventually(has_come, seconds)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        length, arrived = int(self.headers.get("Content-Length", 0)), time.monotonic()
        body = self.rfile.read(length)
        if len(body) < length:
            return
        endpoint, event = self.server.endpoints[self.path[1:]], json.loads(body or "{}")
        status = endpoint.answer(event)
        endpoint.attempts.append(Attempt(event, body, dict(self.headers), status, arrived))
        with contextlib.suppress(OSError):
            self.send_response(status)
            if endpoint.location:
                self.send_header("Location", endpoint.location)
            self.send_header("Content-Length", "0")
            self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.endpoints = {}
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def endpoint(self):
        endpoint = Endpoint(f"http://127.0.0.1:{self.server_port}")
        self.endpoints[endpoint.id] = endpoint
        return endpoint

    def close(self):
        for endpoint in self.endpoints.values():
            endpoint.released.set()
        self.shutdown()
        self.server_close()
