"""Pick-up forecasts by zone."""
