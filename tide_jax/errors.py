"""The error for mistakes that a user can mend."""

import difflib
from collections.abc import Iterable


class TideError(ValueError):
    """Bad input. The message names the cause and the fix; `tide` prints it and exits with 2."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """Return a sentence that offers the valid word nearest to `word`."""
    nearest = difflib.get_close_matches(word, list(valid), n=1, cutoff=0)
    return f"Did you mean {nearest[0]}?" if nearest else ""
