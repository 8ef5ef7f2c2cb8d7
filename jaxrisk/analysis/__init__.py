"""What is asked next about a hedge: alternatives, stress, backtests and tests of forecasts."""
