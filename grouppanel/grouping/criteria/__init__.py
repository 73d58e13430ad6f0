"""Ways to choose the number of groups. Each public module is named after its ``CRITERION``."""
