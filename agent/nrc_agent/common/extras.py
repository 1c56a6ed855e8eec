"""The libraries that only an extra of this package brings."""

EXTRAS = {"autograd": "autodiff", "cvxpy": "cvxpy", "pyreadstat": "formats", "rdata": "formats", "xlrd": "formats"}


def how_to_install(library: str) -> str:
    return f'Install it with: pip install "newton-consensus[{EXTRAS[library]}]"'
