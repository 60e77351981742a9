"""Standardise catch rates into an index of abundance."""
