"""Readers of model files and of the objects of modelling libraries."""
