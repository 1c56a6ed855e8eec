"""Addresses, as users write them."""

import re

from nrc_agent.common.errors import InputError, quoted
from nrc_agent.process.wiring import host_and_port, is_loopback

FIRST_PORT = 7100
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:]+\]|[A-Za-z0-9][\w.-]*)(?::(\d{1,5}))?", re.ASCII)


def tcp_address(text: str, port: int | str = FIRST_PORT) -> str:
    """From host or host:port."""
    found = _ADDRESS.fullmatch(text.removeprefix("tcp://"))
    if not found or int(found[2] or 1) > 65535:
        raise InputError(f"{quoted(text)} is not an address. Write a host name or an IP address, and :port if need be.")
    return f"tcp://{found[1]}:{found[2] or port}"


def listen_address(known_as: str, listen: str | None) -> str:
    """Where to listen, for a role that others know by that address. `listen` is the user's own choice."""
    host, port = host_and_port(known_as)
    if listen:
        return tcp_address(listen, port)
    if is_loopback(known_as):
        return known_as.replace("localhost", "127.0.0.1")
    return f"tcp://{'[::]' if ':' in host else '0.0.0.0'}:{port}"
