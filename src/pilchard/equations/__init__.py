"""Equations that the PyMC model, the diagnostics and the projections share. They import no model code."""
