"""Studies of several runs: sweeps, and the comparison of two."""
