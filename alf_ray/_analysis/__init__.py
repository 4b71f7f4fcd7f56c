"""Scores the stored points, and makes tables, rankings and findings of them. Nothing here anneals.

Start at results.py: its `Results` is what all other modules read.
"""
