"""Options that take several values, given as one value, a sequence, or text with commas."""

from collections.abc import Iterable
from typing import Any


def as_labels(given: Any) -> tuple[str, ...]:
    """Commas stay, since a name may hold one."""
    many = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(str(item) for item in (given if many else [given]))


def as_items(given: Any) -> tuple[str, ...]:
    return tuple(part.strip() for label in as_labels(given) for part in label.split(","))
