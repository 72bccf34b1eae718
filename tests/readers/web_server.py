"""A web server on loopback that behaves as public archives do, without listings."""

import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, self.server.folder / self.path.lstrip("/")
        server.asked.append(self.path)
        if not path.is_file() or server.is_locked:
            self.send_error(403 if server.is_locked else server.absent)
            return
        content = path.read_bytes()
        size = len(content)
        found = server.ranges and re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers["Range"] or "")
        self.send_response(206 if found else 200)
        if found:
            start = int(found[1])
            content = content[start : int(found[2] or size) + 1]
            self.send_header("Content-Range", f"bytes {start}-{start + len(content) - 1}/{size}")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        if self.command == "GET":
            with suppress(ConnectionError):
                self.wfile.write(content)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 128


@contextmanager
def serving(folder, absent=404, ranges=True):
    with Server(("127.0.0.1", 0), Handler) as server:
        server.folder, server.absent, server.ranges = folder, absent, ranges
        server.url, server.asked = f"http://127.0.0.1:{server.server_port}", []
        server.is_locked = False
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
