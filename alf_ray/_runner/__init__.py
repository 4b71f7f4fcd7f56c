"""Driving a sweep: from its file to a complete store, report and views."""
