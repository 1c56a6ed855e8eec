"""When two names that a user has written are the same."""

import unicodedata


def name_key(name: str) -> str:
    """Names match whatever their case, their spacing, and the way in which an accent is stored."""
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()
