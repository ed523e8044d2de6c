"""The likelihood of counts of an open population, in which exit depends on time alone.

Occasions run from 0 to K − 1. `arrivals[t]` is the expected number who are first present on
occasion t, and `survival[t]` the chance of staying from t to t + 1. Counts are binomial, as in
chapter 3 of Diana's thesis, which samples the animals that are summed out here.

Call an animal *known* once it has been counted. Given the counts so far, the unknown animals
present are Poisson, so the number of known ones is the state of a hidden Markov model. The forward
filter in `filtering` gives the likelihood. In `smoothing`, the backward smoother gives the
gradient, and backward sampling gives exact draws of the animals.
"""
