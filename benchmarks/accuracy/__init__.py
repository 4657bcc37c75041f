"""Forecasts bought on real tables, beside free libraries' forecasts. See docs/accuracy.md."""
