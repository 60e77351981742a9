"""Import an ASAP3 input file."""
