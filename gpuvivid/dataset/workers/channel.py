"""Messages between a supervisor and a worker. Many may go in one write, or come in one read."""

import pickle
import socket
from contextlib import suppress
from typing import Any


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        self.connection, self.unsent, self._unread = connection, bytearray(), bytearray()

    def send(self, message: object) -> None:
        """On a socket that does not block, what does not fit waits for `flush`."""
        data = pickle.dumps(message)
        self.unsent += len(data).to_bytes(4) + data
        self.flush()

    def flush(self) -> None:
        with suppress(BlockingIOError):
            while self.unsent:
                del self.unsent[: self.connection.send(self.unsent)]

    def receive(self, wait: bool = False) -> list[Any]:
        """The messages that have come whole. It raises EOFError once the other end has gone."""
        try:
            data = self.connection.recv(1 << 18, 0 if wait else socket.MSG_DONTWAIT)
        except BlockingIOError:
            return []
        if not data:
            raise EOFError
        unread, messages, at = self._unread, [], 0
        unread += data
        while at + 4 <= len(unread) and (
            end := at + 4 + int.from_bytes(unread[at : at + 4])
        ) <= len(unread):
            messages.append(pickle.loads(unread[at + 4 : end]))
            at = end
        del unread[:at]
        return messages
