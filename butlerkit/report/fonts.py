"""Draw users' text in scripts that matplotlib's own font lacks."""

from contextlib import suppress
from functools import cache
from typing import Any


def drawable(text: str) -> str:
    """With an escape such as \\u6df7 for each character that no installed font has."""
    return "".join(
        c if c.isascii() or _family(c) is not None else c.encode("unicode_escape").decode()
        for c in text
    )


def add_fallbacks(ax: Any) -> None:
    """Let the axes' texts fall back on the fonts that have their characters."""
    from matplotlib.text import Text

    texts = [*ax.get_xticklabels(), *ax.get_yticklabels(), *ax.findobj(Text)]
    characters = {c for text in texts for c in text.get_text() if not c.isascii()}
    if needed := sorted(set(filter(None, map(_family, characters)))):
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), *needed])


@cache
def _family(character: str) -> str | None:
    """A font family with this character: "" for the default one, and None if there is none."""
    from matplotlib import font_manager

    default = font_manager.findfont(font_manager.FontProperties())
    others = (
        (font.name, font.fname)
        for font in font_manager.fontManager.ttflist
        # The Last Resort font has one placeholder for each script.
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
    )
    for name, file in (("", default), *others):
        with suppress(OSError, RuntimeError):
            if font_manager.get_font(file).get_char_index(ord(character)):
                return str(name)
    return None
