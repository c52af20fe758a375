"""JSON has no infinity and no NaN, so they are stored as the texts "inf", "-inf" and "nan".

A text that is itself one of those gets a leading apostrophe, which reading takes off again.
"""

import json
import re
from typing import Any

_AS_TEXT = {"Infinity": '"inf"', "-Infinity": '"-inf"', "NaN": '"nan"'}
_AS_NUMBER = {text: number for number, text in _AS_TEXT.items()}
_TOKEN = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|-?Infinity|NaN')
_LOOKALIKE = re.compile(r'''"'*(?:-?inf|nan)"''')


def to_strict(text: str) -> str:
    """What `json.dumps` wrote, as JSON that any language reads."""

    def tighten(match: re.Match) -> str:
        token = match[0]
        return f"\"'{token[1:]}" if _LOOKALIKE.fullmatch(token) else _AS_TEXT.get(token, token)

    concerned = "NaN" in text or "Infinity" in text or _LOOKALIKE.search(text)
    return _TOKEN.sub(tighten, text) if concerned else text


def loads(text: str) -> Any:
    def loosen(match: re.Match) -> str:
        token = match[0]
        return _AS_NUMBER.get(token, f'"{token[2:]}') if _LOOKALIKE.fullmatch(token) else token

    return json.loads(_TOKEN.sub(loosen, text) if _LOOKALIKE.search(text) else text)
