"""From a recording's time stamps to its rate, its start, the order of its rows and its gaps.

`timeline` joins the steps. Only `stamps` and `headings` know of text; the rest work on streams of numbers.
"""
