"""Checks of the sampler and of the fit."""
