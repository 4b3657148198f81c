"""An S3 server on loopback, behind a proxy that delays every request and can fail them."""

import http.client
import subprocess
import threading
import time
import urllib.request
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from problems import patching
from sweep.engine.ray_internals import free_port
from tests.support import BIN, end_tree, is_listening, wait_until

BUSY = b"<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>"


class Proxy(ThreadingHTTPServer):
    delay, failing_until, port = 0.03, 0.0, 0

    def on_request(self, method, path):
        """Returning True fails the request."""

    def handle_error(self, *_):  # a client was killed
        pass


class _Forward(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def body(self):
        if "chunked" not in self.headers.get("Transfer-Encoding", ""):
            return self.exactly(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while size := int(self.rfile.readline().partition(b";")[0], 16):
            chunks.append(self.exactly(size + 2)[:-2])
        while self.rfile.readline().strip():
            pass
        return b"".join(chunks)

    def exactly(self, length):
        if len(data := self.rfile.read(length)) < length:
            raise ConnectionError
        return data

    def forward(self):
        body = self.body()
        is_failed = self.server.on_request(self.command, self.path) is True
        time.sleep(self.server.delay)
        status, headers, data = 503, {"Content-Length": len(BUSY)}, BUSY
        if time.monotonic() >= self.server.failing_until and not is_failed:
            connection = http.client.HTTPConnection("127.0.0.1", self.server.port)
            ours = ("expect", "transfer-encoding", "content-length")
            sent = {key: value for key, value in self.headers.items() if key.lower() not in ours}
            connection.request(self.command, self.path, body, sent)
            answer = connection.getresponse()
            status, headers, data = answer.status, dict(answer.getheaders()), answer.read()
        self.send_response_only(status)
        for key, value in headers.items():
            self.send_header(key, value)
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(data if self.command != "HEAD" else b"")

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward


@contextmanager
def slow_s3():
    """With an empty bucket named `bucket`, and the environment pointing there."""
    proxy = Proxy(("127.0.0.1", 0), _Forward)
    proxy.port = free_port()
    command = [BIN / "moto_server", "-H", "127.0.0.1", "-p", str(proxy.port)]
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    threading.Thread(target=proxy.serve_forever, daemon=True).start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{proxy.server_port}",
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    try:
        wait_until(lambda: is_listening(proxy.port))
        bucket = f"http://127.0.0.1:{proxy.port}/bucket"
        urllib.request.urlopen(urllib.request.Request(bucket, method="PUT"))
        with patching.environment(settings):
            yield proxy
    finally:
        proxy.shutdown()
        end_tree(server)
