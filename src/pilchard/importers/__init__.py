"""Turn other programs' input files into assessment folders."""
