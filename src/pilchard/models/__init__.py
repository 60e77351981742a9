"""The PyMC model: population, recruitment, selectivity, catch and surveys."""
