"""Management advice from the posterior."""
