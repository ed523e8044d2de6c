"""Several series of counts, whose seasons are alike but not the same."""
