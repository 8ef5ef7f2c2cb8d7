"""A book's value and risk, in pure JAX."""
