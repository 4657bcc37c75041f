"""A TCP relay on loopback that can lose replies and cut connections."""

import socket
import threading
from contextlib import suppress


class Relay:
    """`cut_when(sent)` is asked, with the bytes sent so far, before each piece is passed on."""

    def __init__(self, address):
        host, port = address.split(":")
        self._target = (host, int(port))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.cut_when = None
        self.connections = self.cuts = self.sent = 0
        self._sockets = []
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()
        for each in self._sockets:
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection(self._target)
                self._sockets += [client, server]
                self.connections += 1
                for ends in ((client, server, True), (server, client, False)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, is_request):
        with suppress(OSError):
            while piece := source.recv(1 << 16):
                self.sent += len(piece) * is_request
                if (condition := self.cut_when) and condition(self.sent):
                    self.cut_when, self.cuts = None, self.cuts + 1
                    return self.cut()
                sink.sendall(piece)
            sink.shutdown(socket.SHUT_RDWR)
        return None
