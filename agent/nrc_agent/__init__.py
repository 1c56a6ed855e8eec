"""One agent: its cost, its method, its sums, its sockets and its loop. It knows no formula and no site.

These rules hold throughout:

- An agent holds only its own cost. It is forked from a server that has seen no data, or started afresh on Windows and
  macOS, and with `NRC_START=spawn`. It imports nothing heavy until a problem needs it.
- Rounds need no coordinator. States travel in batches, and a slow log slows the run rather than filling memory.
- Rounds, methods and tasks see no socket and no clock, so processes, the engine and `nrc.testing` share them.
- Runs repeat to the bit on one machine: sums follow the neighbours' order, with one BLAS thread.
- What is sent or stored is a msgspec record, checked once where it is decoded. Plain dicts are for TOML's tables, JSON
  and a method's state. A field keeps its stored name when the code gives it another.
- No subclass overrides a private method, and a test checks that.
"""
