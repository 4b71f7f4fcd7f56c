"""The Optuna view: a copy of the finished trials, for Optuna's dashboard and analysis tools. Start at view.py.

No search reads this copy. The Optuna studies that pick a search's values live in memory, in `_study`.
"""
