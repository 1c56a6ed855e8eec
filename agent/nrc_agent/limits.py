"""Limits on what is read and run. docs/files.md states them."""

AGENTS = 100_000
PROCESSES = 4_096
LINKS = 2_000_000
DIMENSION = 100_000
FULL_HESSIAN_DIMENSION = 2_000
OPTIMAL_WEIGHTS_AGENTS = 1_024
TERMS = 100_000
LEVELS = 50
MESSAGE_BYTES = 64 * 2**20
DATA_BYTES = 2 * 2**30
TABLE_CELLS = 250_000_000
LINE_CHARACTERS = 16 * 2**20
GRAPH_BYTES = 128 * 2**20
SCENARIO_BYTES = 16 * 2**20
NESTING = 50
# Packed tables shrink 3 to 30 times; deflate's ceiling, which only filler reaches, is 1,032.
PACKING_RATIO = 500
