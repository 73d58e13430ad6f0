"""Tests on the rows' scores, which need no model of the dependence between entities."""
