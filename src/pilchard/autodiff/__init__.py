"""A PyTensor graph's value and gradient at four points at once. It knows nothing of fish."""
