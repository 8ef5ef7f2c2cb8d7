"""A function over a grid: chunks, stores and clusters."""
