"""The saved run, its format and its migrations."""
