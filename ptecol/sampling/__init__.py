"""From a model to its draws: choosing the samplers, running their chains, and checkpoints."""
