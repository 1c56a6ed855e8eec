"""Messages, their encoding and the round state machine. No sockets, no clock."""
