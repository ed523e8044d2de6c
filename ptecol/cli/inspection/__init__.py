"""``ptecol inspect``: what a file holds, and which models suit it. Nothing here imports PyMC."""
