"""Import an ICES (Lowestoft) data set."""
