import os
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

webhook = Webhook(os.environ["WEBHOOK_SECRET"])
seen = set()  # A real receiver stores these with whatever it does about each event.


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        try:
            event = webhook.verify(self.rfile.read(int(self.headers["Content-Length"])), dict(self.headers))
        except WebhookVerificationError:
            return self.send_error(401)
        if event["id"] not in seen:
            seen.add(event["id"])
            print(event["subject"], event["type"], event["data"], flush=True)
        self.send_response(204)
        self.end_headers()


ThreadingHTTPServer(("127.0.0.1", 8080), Receiver).serve_forever()
