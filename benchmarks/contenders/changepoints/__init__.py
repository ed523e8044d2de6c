"""Matechou and Argiento's own scheme for temporary emigration, compiled.

It shares no likelihood or move with ptecol. A move costs only the visits that it changes, and the
animals never caught are kept only as tallies.
"""
