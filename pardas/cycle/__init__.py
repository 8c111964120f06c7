"""Forecasts and the one loop of forecast and analysis. Nothing here knows of settings."""
