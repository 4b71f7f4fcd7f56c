"""Seeded generators of random models.

A seed names the same model in every release. So the generators use `np.random.RandomState`, whose streams NumPy has
frozen, and the order of their draws must never change.
"""
