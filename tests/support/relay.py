"""A TCP relay on loopback that can delay traffic, stall it, and cut connections."""

import queue
import socket
import threading
import time
from contextlib import suppress


class Relay:
    """Passes each piece on after `delay` seconds, in both directions.

    `cut_when(sent)` and `stall_when(sent)` are asked, with the bytes that clients have sent so
    far, before each piece is passed on.
    """

    def __init__(self, address, delay=0):
        host, port = address.split(":")
        self._target = (host, int(port))
        self._delay = delay
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.cut_when = self.stall_when = None
        self.connections = self.cuts = self.sent = 0
        self._sockets = []
        self._flowing = threading.Event()
        self._flowing.set()
        _in_background(self._accept)

    @property
    def is_stalled(self):
        return not self._flowing.is_set()

    def stall(self):
        """Pass nothing on and close nothing, so that each end sees the other as frozen."""
        self._flowing.clear()

    def resume(self):
        self._flowing.set()

    def cut(self):
        for each in list(self._sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()
        self.resume()
        for each in list(self._sockets):
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                _in_background(self._serve, client)

    def _serve(self, client):
        with suppress(OSError), client, socket.create_connection(self._target) as server:
            for each in (client, server):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets.append(each)
            self.connections += 1
            replies = _in_background(self._pump, server, client, False)
            self._pump(client, server, True)
            replies.join()
            self._sockets.remove(client)
            self._sockets.remove(server)

    def _pump(self, source, sink, is_request):
        pieces = queue.SimpleQueue()
        _in_background(self._receive, source, pieces)
        with suppress(OSError):
            while True:
                due, piece = pieces.get()
                time.sleep(max(0, due - time.monotonic()))
                self.sent += len(piece) * is_request
                self._apply_faults()
                self._flowing.wait()
                if not piece:
                    sink.shutdown(socket.SHUT_RDWR)
                    return
                sink.sendall(piece)

    def _receive(self, source, pieces):
        with suppress(OSError):
            while piece := source.recv(1 << 16):
                pieces.put((time.monotonic() + self._delay, piece))
        pieces.put((0, b""))

    def _apply_faults(self):
        # Another direction's thread may have met the condition meanwhile.
        if (condition := self.cut_when) and condition(self.sent) and self.cut_when:
            self.cut_when = None
            self.cuts += 1
            self.cut()
        if (condition := self.stall_when) and condition(self.sent):
            self.stall_when = None
            self.stall()


def _in_background(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
