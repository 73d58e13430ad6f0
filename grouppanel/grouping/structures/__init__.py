"""The ways in which entities can share coefficients, behind one protocol."""
