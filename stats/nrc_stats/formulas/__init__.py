"""What a model takes from each row of a table.

parsing.py turns a formula's text into the records of formula.py. A *factor* is one value of each row, which is a column
or arithmetic on columns (syntax.py, expressions.py, evaluation.py, factors.py). A categorical factor has *levels*. A
*term* is a product of factors, and gives one or more columns of the design matrix (terms.py). where.py picks the rows.
"""
