"""Read and validate model files and data tables."""
