"""Costs that sum a loss over the rows of a matrix of numbers.

The matrix is a *design* (design.py), which may be dense, sparse or very tall. table_cost.py adds the rows' weights and
a penalty. A smooth loss derives from row_cost.py, as the paper's logistic and Huber costs do, and one with a kink from
kinked.py.
"""
