"""ptecol itself: whole fits in `__main__`, and their bare parts in `sweeps` and `gradients`."""
