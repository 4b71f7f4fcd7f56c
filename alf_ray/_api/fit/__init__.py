"""The function `fit`: it runs the strategy of that name on one model or several, and returns a recipe.

fitting.py    From the models to the recipe. Start reading here
plan.py       The options, and the experiment that they make
jobs.py       The driver's runs of that experiment
outcome.py    What they came to, and each instance's row of results
summary.py    The text for a person
doubts.py     The warnings
recipe.py     The public `Recipe`
"""
