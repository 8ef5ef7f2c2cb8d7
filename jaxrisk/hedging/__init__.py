"""The best put on one holding."""
