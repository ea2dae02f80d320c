"""A thin or unreliable link on loopback: a TCP relay in front of the broker."""

import contextlib
import socket
import threading
import time

_CHUNK_BYTES = 1400  # as in one IP packet


class Lane:
    """One direction of the link. All connections share its speed."""

    def __init__(self, bytes_per_s):
        self.bytes_per_s, self.carried = bytes_per_s, 0
        self._free_s, self._lock = 0.0, threading.Lock()

    def carry(self, size):
        with self._lock:
            self.carried += size
            self._free_s = done_s = max(self._free_s, time.monotonic()) + size / self.bytes_per_s
        time.sleep(max(0.0, done_s - time.monotonic()))


class Relay:
    """With `cut_after_bytes`, it cuts every connection each time that so much has crossed, and loses what is under way.

    Counting bytes and not seconds gives the same number of cuts on a slow machine as on a fast one.
    """

    def __init__(self, broker_port, kbit_per_s, cut_after_bytes=None):
        self.up, self.down = Lane(kbit_per_s * 125), Lane(kbit_per_s * 125)
        self.cut_after_bytes, self.cuts = cut_after_bytes, 0
        self._broker_port, self._sockets, self._cut_at_bytes = broker_port, [], 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self.cuts, self._cut_at_bytes = self.cuts + 1, self.up.carried + self.down.carried
        sockets, self._sockets = self._sockets, []
        _shut(*sockets)

    def close(self):
        _shut(self._listener)
        self._listener.close()
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), client, socket.create_connection(("127.0.0.1", self._broker_port)) as broker:
            self._sockets += [client, broker]
            back = threading.Thread(target=self._pump, args=(broker, client, self.down), daemon=True)
            back.start()
            self._pump(client, broker, self.up)
            back.join()

    def _pump(self, source, target, lane):
        with contextlib.suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(_CHUNK_BYTES):
                lane.carry(len(chunk))
                since_cut = self.up.carried + self.down.carried - self._cut_at_bytes
                if self.cut_after_bytes and since_cut > self.cut_after_bytes:
                    self.cut()
                target.sendall(chunk)
        _shut(source, target)


def _shut(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
