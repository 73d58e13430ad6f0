"""From a formula and a DataFrame to arrays."""
