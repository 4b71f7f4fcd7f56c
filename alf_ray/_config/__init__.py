"""Experiment files, which say what to measure, and profiles, which say where."""
