"""Prices and hedges that earn a return on risk capital."""
