"""One HTML page that tells the result of a fit, and whether to trust it."""
