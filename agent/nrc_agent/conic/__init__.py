"""One agent's part of a conic programme, and its linear algebra. methods/interior_point.py has the method.

programme.py says what a part is, and cones/ has the cones. part.py is what the queries call. block.py is its
work in each pass of the interior-point method, for which it uses kkt.py and equilibration.py. optimality.py and
certificate.py check the verdicts, projection.py cleans a certificate, and relaxation.py is the problem of phase I.

All but records.py need SciPy, and so they are imported only by a run that uses them.
"""
