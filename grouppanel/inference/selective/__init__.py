"""Tests that allow for the groups having been estimated."""
