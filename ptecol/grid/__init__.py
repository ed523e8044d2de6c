"""What the families on the entry–exit grid share.

Index convention
----------------
Users see the papers' grid: K periods cut time into intervals 0..K, and cell (i, j) entered in
interval i and left in interval j.

Kernels see occasions t = 0..T−1, and need not know of robust designs: inside a primary period
survival is 1 and entry is 0. Their arrays are

``entry[s, t]``
    the probability that an animal of stratum s is first present on occasion t;
``survival[s, c, t]``
    the probability of staying from occasion t to t + 1;
``capture[s, c, t]``
    the probability of capture on occasion t, 0 where it was not sampled.

The cohort axis c has length 1 where cohorts do not differ, and T otherwise. A cohort is the
occasion of entry in the grid, and the occasion of first capture once entry is summed out.
Kernels that work on posterior draws take the draw as a further, leading axis.
"""
