"""Tools for testing behaviour message by message. docs/testing.md teaches them."""

from nrc.testing.network import Network
from nrc.testing.packet import Packet
from nrc.testing.scripted import ScriptedNeighbours

__all__ = ["Network", "Packet", "ScriptedNeighbours"]
