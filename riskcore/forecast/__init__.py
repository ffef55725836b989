"""Macro forecasts, scenarios and the projection of loans under them."""
