"""Socket options and admission by key, shared by agents and the coordinator."""

import socket
import sys
from collections.abc import Mapping
from typing import cast

import zmq
from zmq.utils import z85

from nrc_agent.common.errors import PublicAgentError
from nrc_agent.process.site import Keys

if sys.platform != "win32":
    import resource

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

_BEAT_MS = 5_000


def raise_file_limit(needed: int) -> None:
    if sys.platform == "win32":
        return  # it has no such limit on sockets
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise PublicAgentError(
                f"this run needs {needed:,} open files in one process, and the system allows {min(soft, hard):,}. "
                f"Raise the hard limit, as with `ulimit -n {needed}` or in /etc/security/limits.conf."
            ) from None


def open_socket(context: Context, kind: int, address: str, largest: int) -> Socket:
    opened = context.socket(kind)
    opened.linger = 0
    opened.maxmsgsize = largest
    opened.backlog = 4096
    # With heartbeats, libzmq can abort once a receive queue is full (its issues 4364 and 4767). Queues stay short
    # all the same, because agents pause when the log does.
    opened.rcvhwm = 0
    opened.reconnect_ivl = 50
    opened.reconnect_ivl_max = 1_000
    if address.startswith("tcp://"):
        opened.ipv6 = "[" in address
        opened.heartbeat_ivl, opened.heartbeat_timeout = _BEAT_MS, 2 * _BEAT_MS  # finds a connection that died silently
        opened.connect_timeout = _BEAT_MS
    return opened


def is_ready(polled: Socket, events: int = int(zmq.POLLIN)) -> bool:
    """As `poll(0)`, which builds a Poller for each call."""
    return bool(cast(int, polled.get(zmq.EVENTS)) & events)


def serve(listener: Socket, address: str, secret: str | None) -> str:
    """Bind, and return the address with the port that the system chose."""
    if secret:
        listener.curve_server = True
        listener.curve_secretkey = secret.encode()
        listener.zap_domain = b"nrc"
    try:
        listener.bind(address)
    except zmq.ZMQError as error:
        remedy = (
            "Stop what holds the port, or choose another" if error.errno == zmq.EADDRINUSE else "Use this machine's own"
        )
        raise PublicAgentError(
            f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}. {remedy} with --listen."
        ) from None
    return listener.getsockopt_string(zmq.LAST_ENDPOINT)


def dial(caller: Socket, address: str, keys: Keys | None, server_key: str | None) -> None:
    if keys and server_key:
        caller.curve_secretkey = keys.secret.encode()
        caller.curve_publickey = keys.public.encode()
        caller.curve_serverkey = server_key.encode()
    try:
        caller.connect(address)
    except zmq.ZMQError:
        raise PublicAgentError(f"{address!r} is not an address. Write it as host:port.") from None


class Authenticator:
    """A ZAP handler: without one, CURVE admits any key. An admitted key's User-Id is its agent's index."""

    def __init__(self, context: Context, allowed: Mapping[str, str]) -> None:
        self._allowed = {z85.decode(key.encode()): index.encode() for index, key in allowed.items()}
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")
        self.refused = ""  # the last address that was turned away

    def answer(self) -> None:
        while self.socket.poll(0):
            version, request, _, address, _, mechanism, *credentials = self.socket.recv_multipart()
            user = self._allowed.get(credentials[0]) if mechanism == b"CURVE" and credentials else None
            self.refused = self.refused if user else address.decode(errors="replace")
            self.socket.send_multipart([version, request, b"200" if user else b"400", b"", user or b"", b""])


def proven_sender(frame: zmq.Frame) -> int:
    return int(frame.get("User-Id"))


def host_and_port(address: str) -> tuple[str, str]:
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    return host.strip("[]"), port


def is_loopback(address: str) -> bool:
    host = host_and_port(address)[0].lower()
    return host in ("localhost", "::1") or (host.startswith("127.") and host.replace(".", "").isdecimal())


def why_unreachable(address: str) -> str:
    """ZeroMQ retries in silence, so knock once by hand to learn what is wrong."""
    if not address.startswith("tcp://"):
        return "Check that the process is running."
    host, port = host_and_port(address)
    try:
        socket.create_connection((host, int(port)), timeout=2).close()
    except (socket.gaierror, UnicodeError):
        return f"The name {host!r} does not resolve. Mend the name, or use an IP address."
    except ConnectionRefusedError:
        return "Nothing listens there. Start it, or mend the address or the published port."
    except OSError as error:
        return f"The connection fails ({error.strerror or 'timed out'}). Check the address, the route and the firewall."
    return "Something listens there, but the keys do not match. Give every site its bundle from the same `nrc deploy`."
