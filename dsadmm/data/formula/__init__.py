"""Formulas and row filters in R's syntax, from their text to a checked tree.

`parser` turns text into a `tree`, and `spelling` turns a tree back into text. `operations` lists
what a tree may ask for, and checks an expression against that list. `parts` finds a formula's
target and its special terms, and `expansion` multiplies out its right side.

Only the orchestrator parses. A peer is sent the tree, and checks it again. Nothing here looks at
rows: `encoding/calculator.py` computes an expression's values, and no text is ever run as code.
"""
