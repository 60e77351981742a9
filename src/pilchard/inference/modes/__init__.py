"""Find a posterior's modes, and weigh them."""
