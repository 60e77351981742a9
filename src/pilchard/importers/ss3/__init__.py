"""Stock Synthesis 3.30: read its files whole, and write an age-based model as Pilchard's own."""
