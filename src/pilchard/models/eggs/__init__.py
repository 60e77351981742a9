"""The daily egg production method: the classical estimator, and the PyMC model."""
