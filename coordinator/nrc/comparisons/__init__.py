"""Many runs in the in-process engine: comparisons, sweeps and the paper's experiments."""
