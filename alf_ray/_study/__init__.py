"""The Optuna loop, which every study runs. search.py is the loop itself, and the place to start reading."""
