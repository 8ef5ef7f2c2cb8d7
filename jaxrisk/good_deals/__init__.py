"""Lattices, and the good-deal bounds on them (Chan, chapters 4 and 5)."""
