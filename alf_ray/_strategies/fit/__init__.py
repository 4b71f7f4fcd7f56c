"""The method behind `fit`, which docs/fit.md explains. Start reading at method.py, which has its stages in order.

    What is searched         scales.py, kinds.py, relaxation.py, candidate.py, and the rule in _qubo/rule.py
    How a point is judged    measurement.py, scorer.py
    One instance's search    method.py, history.py, starts.py, evolution.py, moves.py, rehearsal.py
    One rule for several     combining.py, family.py, capacities.py
    What the driver runs     strategy.py, tried_rules.py
    What is stored           recipe_file.py, features.py, stored_rules.py
    Every tuning constant    tuning.py

Two words have a special meaning in all of these files. A constraint's *slack* is how far a solution stays inside it. It
is negative where an inequality is violated, and is measured in the constraint's mean coefficient. (The field `slack` of
a rule or a setting says how the QUBO encodes that.) A *price* is the part of a multiplier λ that does not change with
the weight μ. It starts from the constraint's dual value.
"""
