"""The report: one self-contained HTML page, and each of its figures as PNG and PDF.

page.py puts the page together, and figures.py lists the figures. Each kind of figure has a module with a function
`draw`, which yields no figure where the results have nothing to show. Only colours.py and files.py can be imported
without loading Matplotlib.
"""
