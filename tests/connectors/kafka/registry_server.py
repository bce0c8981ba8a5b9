"""As much of a Schema Registry's REST API as Confluent's serializers and deserializers use."""

import json
import threading
import uuid
from base64 import b64encode
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

LOGIN = "ridecast:signal-box-ivy"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        schemas = self.server.schemas
        schema |= {"subject": self._path()[1], "version": 1}
        known = next(
            (s for s in schemas if (s["subject"], s["schema"]) == (schema["subject"], schema["schema"])), None
        )
        if not known:
            schemas.append(known := schema | {"id": len(schemas) + 1, "guid": str(uuid.uuid4())})
        self._answer(200, known)

    def do_GET(self):
        match self._path():
            case _ if self.server.is_down:
                return self._answer(503, {"error_code": 503, "message": "Service unavailable"})
            case _ if self.headers["Authorization"] != f"Basic {b64encode(LOGIN.encode()).decode()}":
                return self._answer(401, {"error_code": 401, "message": "Unauthorized"})
            case ["schemas", field, wanted]:
                field = field.removesuffix("s")
            case ["subjects", wanted, "versions", _]:
                field = "subject"
            case _:
                return self._answer(404, {"error_code": 404, "message": "HTTP 404 Not Found"})
        found = next((s for s in self.server.schemas if str(s[field]) == wanted), None)
        if not found:
            return self._answer(404, {"error_code": 40403, "message": "Schema not found"})
        if found.get("schemaType") == "PROTOBUF" and "format=serialized" not in self.path:
            found = found | {"schema": 'syntax = "proto3"; // The real one gives the source here.'}
        return self._answer(200, found)

    def _path(self):
        return [unquote(part) for part in self.path.partition("?")[0].strip("/").split("/")]

    def _answer(self, status, body):
        content = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@contextmanager
def schema_registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.schemas, server.is_down, server.url = [], False, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
