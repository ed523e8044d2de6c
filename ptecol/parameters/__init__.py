"""From a factory's keywords (words, formulas, numbers, variables) to variables in a model."""
