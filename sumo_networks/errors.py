"""The errors that users see as a message rather than a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, key or option is wrong. The message names the place, the cause and the remedy."""


class SimulationError(RuntimeError):
    """SUMO, or the machine under it, could not finish the job."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the nearest of `choices`, or listing the first few."""
    names = list(choices)
    close = difflib.get_close_matches(word, names, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    more = ", ..." if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."
