"""Designs that mislead whatever the numbers: recognised by the values and timing of columns."""
