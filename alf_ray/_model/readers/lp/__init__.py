"""Reads LP files."""

from alf_ray._model.readers.lp.parser import read

__all__ = ["read"]
