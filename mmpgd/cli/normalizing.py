"""Arguments as people type them, rewritten into the one form that argparse reads."""

import re
from collections.abc import Sequence

GRID_FLAGS = ("--axis", "--set")
LIST_FLAGS = (*GRID_FLAGS, "--detectors", "--show", "--formats", "--parts", "--layout")
_NEGATIVE = re.compile(r"-(\.?\d|inf\b)", re.IGNORECASE)


def normalized(arguments: Sequence[str], *, has_command: bool) -> list[str]:
    """Fold the spelling of the command and the flags, and tie each list or negative number to its flag.

    The shell splits an unquoted list at its spaces. The words after a list flag are put together again, unless the
    experiment or file that the command needs may be among them.

    >>> normalized("RUN mine --axis snr_db=[-10 -5] --Until_Width -1e-3".split(), has_command=True)
    ['run', 'mine', '--axis=snr_db=[-10 -5]', '--until-width=-1e-3']
    """
    words, done = list(arguments), []
    if has_command and words:
        done.append(words.pop(0).lower())
    has_subject = not has_command or done == ["benchmark"]
    while words and words[0] != "--":
        word = words.pop(0)
        flag, equals, value = word.partition("=")
        if not word.startswith("--") or " " in flag:
            has_subject = has_subject or not done[-1].startswith("-") or "=" in done[-1]
            done.append(word)
            continue
        flag = flag.lower().replace("_", "-")
        if not equals and words and (_NEGATIVE.match(words[0]) or (flag in LIST_FLAGS and _is_value(words[0]))):
            equals, value = "=", words.pop(0)
        while flag in LIST_FLAGS and words and _is_value(words[0]) and (has_subject or _is_open(value)):
            more = words.pop(0)
            if flag in GRID_FLAGS and not re.match(r"[A-Za-z][\w-]*=|\(?[A-Za-z_][^=]*[.,] ?[\w-]+\)?=", more):
                value += ("," if value.lower().startswith("channels=") else " ") + more
            elif flag not in GRID_FLAGS and _is_open(value):
                value += " " + more
            else:
                done.append(f"{flag}={value}")
                value = more
        done.append(flag + equals + value)
    return done + words


def _is_value(word: str) -> bool:
    return not word.startswith("-") or bool(_NEGATIVE.match(word))


def _is_open(text: str) -> bool:
    return text.count("[") > text.count("]") and not text.lower().endswith((".m", ".mat", ".npz", ".npy"))
