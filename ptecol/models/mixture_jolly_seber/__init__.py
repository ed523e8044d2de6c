"""Jolly–Seber with latent classes of animal."""
