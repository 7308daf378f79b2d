"""A receiver of webhooks, with TLS, on loopback."""

import json
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        body = self.rfile.read(int(self.headers["content-length"]))
        server.got.append((self.path, dict(self.headers), body))
        with suppress(OSError):
            if server.drips:
                self.wfile.write(b"HTTP/1.1 200 OK\r\n")
                while not server.may_answer.wait(0.02):
                    self.wfile.write(b"x")
            server.may_answer.wait(120)
            self.send_response(server.status)
            self.send_header("location", f"{server.url}moved")
            self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    def __init__(self, certificate):
        super().__init__(("127.0.0.1", 0), Handler)
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(certificate.file, certificate.key)
        self.url = f"https://localhost:{self.server_port}/"
        self.got, self.connections, self.status, self.drips = [], 0, 204, False
        self.may_answer = threading.Event()
        self.may_answer.set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def get_request(self):
        plain, peer = super().get_request()
        self.connections += 1
        return self.tls.wrap_socket(plain, server_side=True), peer

    def events(self):
        return [json.loads(body) for _, _, body in self.got]

    def is_signed_with(self, secret, at=-1):
        """The library's own check, which also reads the real clock."""
        _, headers, body = self.got[at]
        with suppress(Exception):
            return Webhook(secret).verify(body, headers)["id"] == headers["webhook-id"]
        return False

    def __exit__(self, *_):
        self.may_answer.set()
        self.shutdown()
        self.server_close()
