"""The MLflow view, and the server of MLflow's UI.

An output folder has one MLflow experiment, with a run for each strategy and each study, and under a study's run one
for each of its points. Start at view.py. tags.py defines the terms, and content.py says what each run holds.
"""
