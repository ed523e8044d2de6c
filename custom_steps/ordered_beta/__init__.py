"""Priors on an increasing vector of probabilities."""
