"""What every model and solver shares: input rules, statuses, compilation and broadcasting."""
