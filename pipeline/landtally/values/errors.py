"""What we tell users about their input."""

import re
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Input that landtally refuses. The message names the cause and the remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


class Busy(RuntimeError):
    """Another run holds the output."""


class NotAClassMap(InputError):
    """A raster that has several bands, fractional values or too many distinct ones."""


class InputWarning(UserWarning):
    """Input that landtally can use, but that the user should know about."""


def without_secrets(text: str) -> str:
    """URLs lose their passwords and their queries, which may hold signatures."""
    text = re.sub(r"(?<=://)[^/@\s]*@", "", text)
    return re.sub(r"\?[\w.%-]+=[^\s'\"`)]*", "", text)


def warn(message: str) -> None:
    warnings.warn(without_secrets(message), InputWarning, stacklevel=3)


def some_of(items: Iterable[object], most: int = 8) -> str:
    """A list for a message, cut short if it is long."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
