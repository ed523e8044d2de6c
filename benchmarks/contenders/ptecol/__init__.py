"""ptecol itself: whole fits in `__main__`, and the latent grid's bare sweeps in `sweeps`."""
