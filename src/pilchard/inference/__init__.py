"""The posterior mode, NUTS and the saved run."""
