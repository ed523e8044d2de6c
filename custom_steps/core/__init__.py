"""Special functions, random draws and tensor helpers that the likelihoods and samplers share."""
