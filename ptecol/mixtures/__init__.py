"""What the finite mixtures of capture histories share.

Arrays run over components first. Intervals and periods are indexed as in `ptecol.grid`.
"""
