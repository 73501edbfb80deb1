"""Messages for someone who sees no command line."""

import re

_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*)")


def without_flags(message: str) -> str:
    """Advice that names a flag goes. A flag that is the subject becomes its setting's name."""
    first, *rest = re.split(r"(?=; )", re.sub(r" \([^()]*--[a-z][^()]*\)", "", message))
    kept = first + "".join(clause for clause in rest if not _FLAG.search(clause))
    return _FLAG.sub(lambda flag: flag[1].replace("-", " "), kept)


def as_sentence(message: str) -> str:
    text = without_flags(message)
    return text[:1].upper() + text[1:].removesuffix(".") + "."
