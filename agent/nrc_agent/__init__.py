"""One agent: its cost, its method, its data reader, its sockets and its loop."""
