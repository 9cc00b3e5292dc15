"""Many solves: comparisons, sweeps, placement and the paper's figures."""
