"""The results of the mixed-frequency models, and their forecasts."""
