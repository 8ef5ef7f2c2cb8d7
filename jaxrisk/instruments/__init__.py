"""What can be held or traded: options, claims, quotes and books."""
