"""The best put, and the risk of any hedge."""
