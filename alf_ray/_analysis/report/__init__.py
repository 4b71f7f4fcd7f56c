"""The report: one self-contained page, and each of its figures as PNG and PDF."""
