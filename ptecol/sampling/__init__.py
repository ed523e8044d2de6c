"""Run a model's sampler, without paying for compilation in every process."""
