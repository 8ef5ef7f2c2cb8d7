"""Distributions of one value at the horizon."""
