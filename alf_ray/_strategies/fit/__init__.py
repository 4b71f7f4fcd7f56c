"""The method behind `fit`. docs/fit.md explains it, in the order of method.py."""
