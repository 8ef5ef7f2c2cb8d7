"""Users' files to tidy tables, on one table reader."""
