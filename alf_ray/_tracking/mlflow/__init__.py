"""The MLflow view, and the server of MLflow's UI.

An output folder has one MLflow experiment, with a run for each strategy and each study, and under a study's run one
for each of its points. Start at view.py. In the folder above, tags.py defines the terms, and content.py says what each
run holds. They are there because the driver uses them too.
"""
