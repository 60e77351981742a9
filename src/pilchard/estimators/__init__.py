"""Classical estimates from raw records: egg surveys, catch rates and port samples."""
