"""Mixed frequencies, from the formula term to the forecasts."""
