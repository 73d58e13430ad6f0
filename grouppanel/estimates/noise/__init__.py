"""The noise in each entity's rows: its persistence, its size, and volatility shared in time."""
