"""An agent as an operating-system process: its sockets, its link to the coordinator and its loop."""
