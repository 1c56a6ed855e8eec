"""Limits on what is read and run.

- Agents: 100,000; 4,096 as local processes; 1,024 with `optimal` weights.
- Links: 2,000,000.
- Variables: 100,000; 2,000 with `guarded`, `nrc`, `fnrc`, `robust` and `admm`, which form the Hessian.
- Where agents hold only parts of x: 2,000 entries on one link, and 6,000 that meet at one agent.
- A semidefinite matrix in a CVXPY problem: 50 rows.
- A formula: 100,000 characters; brackets 1,000 deep; 100,000 terms, and 20 million factors in the products that give
  them. Without a penalty or a constraint, 1,000 coefficients or as many as there are rows.
- A message: 64 MiB.
- The fields in `run.log_state`: 250,000 numbers for one agent in one round.
- A data file, unpacked: 2 GiB, 250 million cells (25 million in a workbook), 16 million characters a line.
- A graph file: 128 MiB (DOT: 1 MiB). A scenario: 16 MiB.
- Unpacking: beyond 64 MiB, 500 times the packed size.
- Nesting: 50 levels. XML entities are refused.
"""

AGENTS = 100_000
PROCESSES = 4_096
LINKS = 2_000_000
DIMENSION = 100_000
FULL_HESSIAN_DIMENSION = 2_000
LINK_ENTRIES = 2_000  # A link carries a triangle of that many rows in each pass, which is 16 MB.
FRONT_ENTRIES = 6_000  # One agent factors a dense matrix of that many rows, which takes 300 MB and a few seconds.
SEMIDEFINITE_ORDER = 50  # The work on such a matrix grows as the sixth power of its rows.
OPTIMAL_WEIGHTS_AGENTS = 1_024
TERMS = 100_000
LEVELS = 50
MESSAGE_BYTES = 64 * 2**20
# The fewest rounds that an agent holds for the log are eight, and as text they must fit in one message.
LOGGED_STATE_NUMBERS = 250_000
DATA_BYTES = 2 * 2**30
TABLE_CELLS = 250_000_000
LINE_CHARACTERS = 16 * 2**20
GRAPH_BYTES = 128 * 2**20
SCENARIO_BYTES = 16 * 2**20
NESTING = 50
# Packed tables shrink 3 to 30 times; deflate's ceiling, which only filler reaches, is 1,032.
PACKING_RATIO = 500
