"""Years of frequent counts, with an optional tree over nested periods."""
