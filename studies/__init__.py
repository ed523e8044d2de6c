"""Simulation studies on the papers' designs: how near the truth are the answers?"""
