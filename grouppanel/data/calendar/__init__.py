"""Times as users write them, and the regular periods that they stand for."""
