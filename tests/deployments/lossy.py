"""A proxy in front of a real server, which passes requests on and loses some of the replies."""

import re
import select
import socket
import threading
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from urllib.parse import urlsplit


class Losses:
    """A reply is lost the first time that `pattern` finds its groups in a request."""

    def __init__(self):
        self.pattern, self.lost, self.cut = None, [], False

    def takes(self, request):
        found = self.pattern and re.search(self.pattern, request.decode("latin-1"), re.DOTALL)
        key = found and tuple(filter(None, found.groups()))
        if not key or key in self.lost:
            return self.cut
        self.lost.append(key)
        return True


@contextmanager
def lossy_proxy(url):
    """Yield the proxy's address in place of `url`, and its `Losses`."""
    losses, target = Losses(), urlsplit(url)

    class Handler(BaseRequestHandler):
        def handle(self):
            client, request = self.request, b""
            with suppress(OSError), socket.create_connection(("127.0.0.1", target.port)) as server:
                while True:
                    source = select.select([client, server], [], [])[0][0]
                    data = source.recv(1 << 16)
                    # By its reply, the server has committed what the request asked for.
                    if not data or (source is server and request and losses.takes(request)):
                        return
                    request = request + data if source is client else b""
                    (server if source is client else client).sendall(data)

    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_address[1]}{target.path}", losses
        finally:
            proxy.shutdown()
