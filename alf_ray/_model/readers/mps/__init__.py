"""Reads MPS files."""

from alf_ray._model.readers.mps.parser import read

__all__ = ["read"]
