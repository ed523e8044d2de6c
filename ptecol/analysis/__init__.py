"""From draws to summaries, comparisons and checks."""
