"""Driving an experiment: from its file to a complete store, report and views."""
