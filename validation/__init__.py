"""Simulations with known truth, beside the papers' values. Run with ``make validate``."""
