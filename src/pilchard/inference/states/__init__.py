"""State-space models: integrate the states out by Laplace's method, or whiten them given the parameters."""
