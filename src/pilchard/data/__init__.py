"""A stock's arrays, from the tables that its model file names."""
