"""Normal functions, roots, quadrature and selection."""
