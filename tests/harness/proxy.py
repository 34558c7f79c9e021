"""A loopback TCP proxy that can cut its clients off."""

import socket
import threading
from contextlib import suppress


class Proxy:
    """Listens at once on `port`, and passes connections on to the port that `open` names."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._flowing = threading.Event()
        self._sockets = [self._listener]
        self._loses_answer = False
        self.lost_answers = 0

    def open(self, target_port):
        self._flowing.set()
        threading.Thread(target=self._accept, args=[target_port], daemon=True).start()

    def cut(self):
        """Holds all bytes back and closes nothing, as a broken network does."""
        self._flowing.clear()

    def restore(self):
        """Delivers what was held back, however late, and goes on."""
        self._flowing.set()

    def lose_next_answer(self):
        """Ends the connection on which the server next speaks, passes none of that on, and cuts the others."""
        self._loses_answer = True

    def close(self):
        self._flowing.set()
        _hang_up(*self._sockets)
        for each in self._sockets:
            each.close()

    def _accept(self, target_port):
        while True:
            try:
                client, _ = self._listener.accept()
            except OSError:
                return
            server = socket.socket()
            self._sockets += [client, server]
            try:
                server.connect(("127.0.0.1", target_port))
            except OSError:
                _hang_up(client)
                continue
            for direction in ((client, server, False), (server, client, True)):
                threading.Thread(target=self._pass_on, args=direction, daemon=True).start()

    def _pass_on(self, source, sink, is_answer):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                if is_answer and self._loses_answer:
                    self.cut()
                    self._loses_answer, self.lost_answers = False, self.lost_answers + 1
                    return _hang_up(source, sink)
                self._flowing.wait()
                sink.sendall(data)
        self._flowing.wait()
        _hang_up(source, sink)


def _hang_up(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
