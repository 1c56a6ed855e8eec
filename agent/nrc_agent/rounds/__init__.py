"""An agent with no I/O: its rounds, its part in the root's task, how it ends, and its checkpoints."""
