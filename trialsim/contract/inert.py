"""Users' text made safe to show: none of it commands a terminal, or is barred from XML."""

import re

# Controls other than the tab and the newline, the two marks that reverse the order of what
# follows, and the code points that are no characters.
_ACTIVE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202d\u202e\ud800-\udfff\ufffe\uffff]")


def inert(text: str) -> str:
    r"""With each such character spelled out, as in `\u001b`, the way YAML and JSON write it."""
    return _ACTIVE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
