"""A number with its noun, for messages."""


def counted(count: int, noun: str) -> str:
    """Return the count and the noun, which gets an s unless the count is 1.

    >>> counted(1, "trial"), counted(20, "trial")
    ('1 trial', '20 trials')
    """
    return f"{count} {noun}{'' if count == 1 else 's'}"
