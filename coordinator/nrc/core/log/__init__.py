"""A run's folder holds these files.

- `run.json`: the result, `format` (1 or 2), and private entries for drawing, testing and resuming.
  Its status is `interrupted` until the run ends.
- `states.csv`: `round`, `agent`, then the estimate at full precision. Version 2 is for agents that hold only parts of
  x. Its lines are a `round`, an `agent`, an `entry` (a place in the estimate, from 0) and its `value`, and after the
  first logged round only for values that have changed. In its `run.json`, `held` has each agent's entries, and an
  agent's `x` has only those. `nrc.load` and `--json` fill in the rest.
- `metrics.csv`: `round`, `relative_mse`, `disagreement`, `bytes` since the line before, `total_bytes` and
  `stopping_measure`.
- `times.csv`, in an asynchronous run: `round`, `agent`, and the `seconds` at which it took that step.
- `method-state.jsonl`, with `run.log_state`: a line with the `format` (1) and the `fields`, and then lines of a
  `round`, an `agent` and its `state`. What is not finite is `null`.
- `pids.json`: each agent's process id, kept current.
- `trace.csv`: with `--trace`.
- `state/`: checkpoints, and the keys of masks and digests, until the run has ended.

In CSV files a name that starts with `=`, `+`, `-` or `@` gets a leading `'`, so that a spreadsheet does not run it.
Control characters in names are spelt out everywhere.
"""
