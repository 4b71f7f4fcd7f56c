"""Benchmarks of speed and quality, each as a ratio to a peer in the same run. `make bench` runs them.

__main__.py lists the parts, and docs/performance.md describes the instances that they need. In their tables, p is the
success probability and TTε the time to ε.
"""
