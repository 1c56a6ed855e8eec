"""A site that answers an analyst's requests. nrc_protocol/study.py has the steps of one.

responder.py follows those steps for any analysis, and asks its *host* whether to go on. The host of a standing site
(host.py) checks the site's rules, and keeps its audit file. That of a local file (local_host.py) has no rules.
"""
