"""The function `fit`: it runs the strategy of that name, and returns a recipe."""
