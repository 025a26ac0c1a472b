"""A fitted model run on, for forecasts."""
