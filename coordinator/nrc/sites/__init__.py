"""The two ends of an analyst's request on the network. nrc_stats has what is asked, and what a site answers.

The analyst is the root of a star of sites, and has no rows. dialogue.py runs one request against any `Sites`: standing
ones that call a `Study` (study.py, listener.py), or processes on this machine (local_sites.py). serving.py is the
process of a standing site.
"""
