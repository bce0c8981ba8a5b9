"""A scripted HTTP server on the loopback address."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append((self.path, {name.lower(): value for name, value in self.headers.items()}))
        answer = server.answers[min(len(server.requests), len(server.answers)) - 1]
        with suppress(ConnectionError):
            if callable(answer):
                answer(self)
                return
            status, headers, body = (200, {}, answer) if isinstance(answer, bytes) else answer
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving(*answers):
    """Each answer is a body, a (status, headers, body), or a function of the handler. The last repeats."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.answers, server.requests, server.closing = answers, [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/feed"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
