"""The grouping methods, each beside its solver. ``grouping.registry`` lists them."""
