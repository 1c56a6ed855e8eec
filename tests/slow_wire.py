"""A TCP relay on loopback that carries only so many bytes a second, counts them, and can be cut."""

import socket
import threading
import time
from contextlib import suppress


class SlowWire:
    """It listens on `port`, and calls `target`. Its buffers are small, so that little waits inside it."""

    def __init__(self, port, target, rate):
        self.bytes = 0
        self._target, self._rate, self._ends = target, rate, []
        self._server = socket.create_server(("127.0.0.1", port))
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._server.accept()[0]
                try:
                    far = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    near.close()
                    continue
                self._ends += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(4096):
                time.sleep(len(data) / self._rate)
                sink.sendall(data)
                self.bytes += len(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        """Resets its connections, and loses what they had queued."""
        ends, self._ends = self._ends, []
        for end in ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.cut()
