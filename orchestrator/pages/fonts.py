"""Which installed fonts can draw a text. Matplotlib's own has no Chinese, Japanese or Korean."""

from contextlib import suppress
from functools import cache, lru_cache
from unicodedata import east_asian_width

from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from bandmarket.market import Market
from orchestrator.pages.labels import node_label

_ROOM = 22  # for a name in a legend, in Latin letters


def name_in_figure(market: Market, role: str, index: int) -> str:
    """The node's label, or `user:3` where no font has its letters."""
    label = node_label(market, role, index, _ROOM)
    if sum(east_asian_width(letter) in "WF" for letter in label) > _ROOM - len(label):
        label = node_label(market, role, index, _ROOM // 2 + 2)
    return legible(label, f"{role}:{index}")


def lacks_fonts(market: Market) -> bool:
    """Whether a provider goes by its index in figures, though it has a name."""
    return not all(legible(name, "") == name for name in market.provider_names or ())


def legible(text: str, otherwise: str) -> str:
    """`text` if a figure can show all of it."""
    return text if all(_family_with(letter) is not None for letter in text) else otherwise


def make_legible(text: Text) -> None:
    """Give `text` the fonts that it needs. A letter that none has is written as its code point."""
    if text.get_text().isascii():
        return
    found = {letter: _family_with(letter) for letter in text.get_text()}
    if None in found.values():
        spelt = {ord(k): f"<{ord(k):04X}>" for k, family in found.items() if family is None}
        text.set_text(text.get_text().translate(spelt))
    if more := [family for family in found.values() if family]:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *more])))


@lru_cache(maxsize=4096)
def _family_with(letter: str) -> str | None:
    """Empty for the usual font, and None if no font has the letter."""
    if letter.isascii() or FT2Font(findfont(FontProperties())).get_char_index(ord(letter)):
        return ""
    return next((name for name, letters in _installed().items() if ord(letter) in letters), None)


@cache
def _installed() -> dict[str, set[int]]:
    """The letters of each upright family. Last Resort has a box for every letter."""
    letters: dict[str, set[int]] = {}
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        plain = font.style == "normal" and font.weight in (400, "normal")
        if plain and font.name not in letters and not font.name.startswith(("Last", ".Last")):
            with suppress(OSError, RuntimeError):  # Matplotlib's list outlives a font's file
                letters[font.name] = set(FT2Font(font.fname).get_charmap())
    return letters
