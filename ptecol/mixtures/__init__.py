"""What the finite mixtures of capture histories share.

A factory reads its keywords and adds its variables with `building`, and `results` analyses the
draws. Arrays run over components first. Intervals and periods are indexed as in `ptecol.grid`.
"""
