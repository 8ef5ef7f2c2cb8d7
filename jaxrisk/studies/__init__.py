"""Many solves at once: sweeps, comparisons and backtests."""
