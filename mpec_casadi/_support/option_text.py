"""Options that are written as text."""

from __future__ import annotations

import json
import re
from typing import Any

from .errors import MpecError


def parse_options(words: list[str]) -> dict[str, Any]:
    """NAME=VALUE words as keywords. A value is JSON where it can be, and otherwise text."""
    options = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not equals:
            raise MpecError(f"The option {word!r} has no value. Write it as NAME=VALUE.")
        try:
            value = json.loads(text.lower() if text in ("True", "False") else text)
        except ValueError:
            try:
                value = float(text)
            except ValueError:
                value = text
        options[name.replace("-", "_")] = value
    return options


def parse_option_text(text: str) -> dict[str, Any]:
    """AMPL writes options as "name=value", "name = value" or "name value", with quotes allowed."""
    if (text := text.strip())[:1] in ("'", '"') and text[-1] == text[0]:  # a shell left them around the whole
        text = text[1:-1]
    found = re.findall(r"""([^\s=]+)\s*=?\s*(?:"([^"]*)"|'([^']*)'|(\S*))""", text)
    return parse_options([f"{name}={''.join(value)}" if any(value) else name for name, *value in found])
