"""From a formula, its options and a frame to the rows that a fit uses."""
