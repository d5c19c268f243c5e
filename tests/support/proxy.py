"""A loopback TCP proxy that fails as plant Wi-Fi does."""

import select
import socket
import struct
import threading
from contextlib import suppress

HOST = "127.0.0.1"
_LOOK_S = 0.05
_CLOSE_WITH_RESET = struct.pack("ii", 1, 0)


class Proxy:
    """Passes `port` on to `target_port` for the length of a `with` block."""

    def __init__(self, target_port):
        self._target = HOST, target_port
        self._listener = socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        self._peers = {}
        self._stalled = self._cut = False
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="proxy", daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self.reset()
        self._listener.close()

    def cut(self):
        """Closes every connection, and each new one until `heal`."""
        with self._lock:
            self._cut = True
            self._close(*self._peers)

    def stall(self):
        """Connections stay open, and nothing moves until `heal`."""
        self._stalled = True

    def reset(self):
        """Both ends get a TCP reset, and what was on its way is lost."""
        with self._lock:
            for each in self._peers:
                each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _CLOSE_WITH_RESET)
            self._close(*self._peers)

    def heal(self):
        self._stalled = self._cut = False

    def _run(self):
        while not self._stopping.is_set():
            if self._stalled:
                self._stopping.wait(_LOOK_S)
                continue
            with suppress(OSError, ValueError):  # Another thread closed a socket meanwhile.
                ready, _, _ = select.select([self._listener, *self._peers], [], [], _LOOK_S)
                with self._lock:
                    for each in ready:
                        if each is self._listener:
                            self._accept()
                        elif each in self._peers:
                            self._forward(each)

    def _accept(self):
        near, far = self._listener.accept()[0], socket.socket()
        self._peers |= {near: far, far: near}
        for each in (near, far):
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            each.settimeout(5)
        if self._cut or far.connect_ex(self._target):
            self._close(near, far)

    def _forward(self, source):
        with suppress(OSError):
            if data := source.recv(65536):
                self._peers[source].sendall(data)
                return
        self._close(source, self._peers[source])

    def _close(self, *sockets):
        for each in sockets:
            del self._peers[each]
            each.close()
