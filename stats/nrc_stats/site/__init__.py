"""A site that answers an analyst's requests. nrc_protocol/study.py has the steps of one.

responder.py follows those steps for any analysis, and asks its *host* whether to go on. The host of a standing site
(host.py) keeps its audit file, and has inspection.py check its rules. A local file's (local_host.py) has no rules.
"""
