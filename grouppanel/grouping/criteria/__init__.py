"""Ways to choose the number of groups. ``grouping.registry`` lists them."""
