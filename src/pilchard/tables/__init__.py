"""Read CSV files and workbooks as typed rows that remember their place, and write them."""
