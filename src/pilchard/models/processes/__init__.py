"""The processes of the population. Each resolves its settings once, names its parameters, and adds its
equations to the PyMC model."""
