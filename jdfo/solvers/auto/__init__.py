"""The default solver: several kinds of move, and a bandit that shares the budget among them.

`Bayes` is the same machinery with one move.

The constants in this package were tuned on the benchmark problems.
"""
