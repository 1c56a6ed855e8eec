"""The interior-point method's work on the entries that one agent eliminates.

The root's task has such a front too, with no separator. Where all agents hold everything, it is the only one.

frontal.py is what the queries call. block.py is its work in the passes that follow the central path, for which it uses
units.py and system.py. rays.py cleans and checks a certificate, and optimality.py judges an answer. All but records.py
need SciPy.
"""
