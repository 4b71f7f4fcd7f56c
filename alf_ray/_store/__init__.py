"""The output folder, which is the only truth about an experiment. docs/resuming.md describes its format.

store.py opens a folder. manifest.py, log.py and conclusions.py each handle one of its files, and records.py the lines
of the last two.
"""
