"""The monitor's end of device/sharing.py. It never blocks, and runs in the thread of its board's watcher."""

import json
import selectors
import socket
from dataclasses import asdict, dataclass, field

from rota_host.device import local_socket, protocol
from rota_host.device.link import Refused, link_state
from rota_host.device.protocol import Message
from rota_host.device.sharing import Place
from rota_host.support.errors import DeviceError

_MOST_CLIENTS = 64
_MOST_UNPARSED = 4096
_MOST_UNSENT = 262_144  # about 3,000 events; a client that misses more finds the gap by their numbers


@dataclass(eq=False)
class Client:
    connection: socket.socket
    request: Message | None = None  # the one that awaits its reply, without its id
    request_id: object = None
    sent: bool = False  # that request has gone to the board
    wants_events: bool = False
    unparsed: bytes = b""
    unsent: bytearray = field(default_factory=bytearray)


def refusal(error: DeviceError) -> Message:
    if isinstance(error, Refused):
        return {"ok": False, "error": error.error, "message": error.message}
    return {"ok": False, "error": "link", "state": link_state(error), "message": str(error)}


class Relay:
    """While `trouble` is set, it is the reply to every request for the board."""

    def __init__(self, place: Place) -> None:
        self._place, self._address = place, place.address
        self.trouble: DeviceError | None = None
        self.borrower: Client | None = None
        self._selector = selectors.DefaultSelector()
        self._listeners: dict[str, socket.socket] = {}
        self._clients: set[Client] = set()

    def claim(self, address: str) -> bool:
        """Whether the address is now ours."""
        if address not in self._listeners and (listener := local_socket.listen(address)):
            self._listeners[address] = listener
            self._selector.register(listener, selectors.EVENT_READ)
        return address in self._listeners

    def move_to(self, place: Place) -> None:
        """Gives up the old address if the port now leads somewhere else."""
        if place.address != self._address:
            self._release(self._address)
        self._place, self._address = place, place.address

    def close(self) -> None:
        for address in list(self._listeners):
            self._release(address)
        self._selector.close()

    def poll(self, wait_s: float = 0.0) -> None:
        """Accepts, reads and writes what it can, and answers what needs no board."""
        for key, _ in self._selector.select(wait_s) if self._listeners else ():
            if key.data:
                self._receive(key.data)
            elif isinstance(key.fileobj, socket.socket):
                self._accept(key.fileobj)
        for client in list(self._clients):
            self._take_request(client)
            if client.request and self.trouble and client is not self.borrower:
                self.reply(client, refusal(self.trouble) | {"sent": client.sent})
            self._send(client)

    def waiting(self) -> list[Client]:
        """The clients with a request for the board. One that hangs up takes its request back."""
        return [client for client in self._clients if client.request and client is not self.borrower]

    def reply(self, client: Client, reply: Message) -> None:
        client.unsent += _line({"id": client.request_id} | reply)
        client.request, client.sent = None, False
        self._send(client)

    def broadcast(self, event: Message) -> None:
        if listening := [c for c in self._clients if c.wants_events and len(c.unsent) < _MOST_UNSENT]:
            line = _line(event)
            for client in listening:
                client.unsent += line

    def _release(self, address: str) -> None:
        if listener := self._listeners.pop(address, None):
            self._selector.unregister(listener)
            listener.close()
            for client in list(self._clients):
                self._drop(client)

    def _accept(self, listener: socket.socket) -> None:
        if (connection := local_socket.accept(listener)) is None:
            return
        if len(self._clients) >= _MOST_CLIENTS:
            connection.close()
            return
        self._clients.add(client := Client(connection))
        self._selector.register(connection, selectors.EVENT_READ, client)
        self._receive(client)

    def _receive(self, client: Client) -> None:
        """To the end, so that a request is never taken from a client that has already given up on it."""
        try:
            while len(client.unparsed) <= _MOST_UNPARSED and (data := client.connection.recv(_MOST_UNPARSED)):
                client.unparsed += data.replace(b"\n", b"\r")
        except BlockingIOError:
            return
        except OSError:
            pass
        self._drop(client)

    def _take_request(self, client: Client) -> None:
        while client.request is None and b"\r" in client.unparsed and len(client.unsent) < 2 * _MOST_UNSENT:
            line, _, client.unparsed = client.unparsed.partition(b"\r")
            request = protocol.parse_object(line)
            if request is None or not isinstance(request.get("cmd"), str):
                continue
            client.request_id, client.request = request.pop("id", None), request
            if request["cmd"] == "where":
                self.reply(client, {"ok": True, "result": asdict(self._place)})
            elif request["cmd"] != "lend":
                client.wants_events = True
            elif self.borrower is None:
                self.borrower = client
            else:
                self.reply(client, refusal(Refused("busy", "another rota flash has the port")))

    def _send(self, client: Client) -> None:
        try:
            if client.unsent:
                del client.unsent[: client.connection.send(client.unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._drop(client)

    def _drop(self, client: Client) -> None:
        if client in self._clients:
            self._clients.remove(client)
            self._selector.unregister(client.connection)
            client.connection.close()
        client.request, client.unparsed = None, b""
        if client is self.borrower:
            self.borrower = None


def _line(message: Message) -> bytes:
    return json.dumps(message | {"v": protocol.VERSION}, separators=(",", ":")).encode() + b"\n"
