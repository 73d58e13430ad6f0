"""Frames, ids and the calendar, and the panel as arrays."""
