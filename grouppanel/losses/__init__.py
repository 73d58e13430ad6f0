"""Batched solvers and refits: arrays in, arrays out."""
