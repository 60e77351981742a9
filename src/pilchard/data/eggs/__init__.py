"""Read an egg survey: its file, tows, pump samples, trawls and published summaries."""
