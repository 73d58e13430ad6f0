"""Each entity's own estimates, and their noise."""
