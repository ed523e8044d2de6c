"""What the finite mixtures of capture histories share.

A factory reads its keywords with `structure`, opens a `Mixture` from `building`, adds to it with
`rates`, `entry` and `sizes`, and observes it. `results` analyses the draws. Arrays run over
components first. Intervals and periods are indexed as in `ptecol.grid`.
"""
