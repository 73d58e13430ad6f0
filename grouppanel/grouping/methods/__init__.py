"""The grouping methods. Each public module here is named after the ``METHOD`` it defines."""
