"""Messages between a supervisor and a worker, over a socket, which every system can wait on."""

import pickle
import socket
from contextlib import suppress

_LENGTH_BYTES = 8
_READ_BYTES = 1 << 18


class Channel:
    """Pickled messages over a socket. Many may go in one write, or come in one read."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.unsent = bytearray()
        self._unread = bytearray()

    def send(self, message: object) -> None:
        """Send a message. On a socket that does not block, what does not fit waits for `flush`."""
        data = pickle.dumps(message)
        self.unsent += len(data).to_bytes(_LENGTH_BYTES) + data
        self.flush()

    def flush(self) -> None:
        """Write as much of what is unsent as the socket takes."""
        with suppress(BlockingIOError):
            while self.unsent:
                del self.unsent[: self.connection.send(self.unsent)]

    def receive(self) -> list[object]:
        """Return the messages that have come whole. Raise EOFError once the other end has gone."""
        try:
            data = self.connection.recv(_READ_BYTES)
        except BlockingIOError:
            return []
        if not data:
            raise EOFError
        unread = self._unread
        unread += data
        messages = []
        position = 0
        while (start := position + _LENGTH_BYTES) <= len(unread):
            end = start + int.from_bytes(unread[position:start])
            if end > len(unread):
                break
            messages.append(pickle.loads(unread[start:end]))
            position = end
        del unread[:position]
        return messages
