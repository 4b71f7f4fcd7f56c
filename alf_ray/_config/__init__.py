"""Experiment files, which say what to measure, and profiles, which say where to run and log it.

`yaml_values` parses the YAML, and `document` applies overrides and checks the result against the keys that `spec`,
`instance_entry` and `profile` define. `instance_sources` and `instances` then load the models that a file lists.
"""
