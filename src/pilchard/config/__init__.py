"""The model file and the other TOML files: their keys, seasons and scenarios."""
