"""Prior declarations, the parameters they apply to, and their PyMC distributions."""
