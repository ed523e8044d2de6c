"""The likelihood of capture histories when arrival and transformed stay are bivariate normal.

The model is that of chapter 2 of Diana's thesis, with each animal's times integrated out.
An animal arrives at ζ and stays for δ, and η is log δ up to δ = 1 and δ − 1 beyond. A *season* is
the visits to one site in one year. A *span* is a first and a last capture in a season: given
those, what happened between says nothing of ζ and δ.

All depends on G(a, b), the chance of being present from visit a to visit b. Were δ always η + 1,
G would be a bivariate normal probability. Short stays add the rest, which is zero unless a and b
are less than 1 apart. `quadrature` integrates both parts, and `likelihood` joins them.
"""
