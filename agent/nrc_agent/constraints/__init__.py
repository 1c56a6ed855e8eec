"""L1 penalties and constraints: all that keeps a problem from being smooth and free. See docs/constraints.md."""
