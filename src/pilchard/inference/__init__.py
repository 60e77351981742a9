"""A model's log density, its modes, and draws from its posterior."""
