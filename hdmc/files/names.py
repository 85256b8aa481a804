"""When two spellings are one name."""

import re
import unicodedata


def normal(name: object) -> str:
    """Case, spaces, dashes and the form of accents make no difference to a name."""
    text = unicodedata.normalize("NFKC", str("" if name is None else name)).strip(" \t\"'\ufeff\u200b")
    return re.sub(r"[\s_\-]+", "_", text.casefold())
