"""Samplers of a whitened density."""
