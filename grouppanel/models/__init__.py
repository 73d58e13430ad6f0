"""The public classes, which wire the other parts together."""
