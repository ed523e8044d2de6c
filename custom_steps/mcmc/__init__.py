"""What the step methods share: the `Sampler` protocol, its PyMC adapter, and tuning."""
