"""The shape of the spread along a line: one hump, or humps with a gap between them."""
