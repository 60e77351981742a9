"""An egg survey's samples in a PyMC model."""
