"""Print reference.md, from the docstrings of the public interface. `make reference` saves it."""

import dataclasses
import enum
import functools
import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

MODULES = ("mpec_casadi", "mpec_casadi.plot", "mpec_casadi.pyomo", "mpec_casadi.torch", "mpec_casadi.jax")
HEAD = "# Reference\n\n`make reference` writes this page from the docstrings. The other pages have examples."


def prose(item: Any) -> Iterator[str]:
    """A section such as Args becomes a list, and an indented formula stays as it is."""
    if (text := inspect.cleandoc(item.__doc__ or "")).startswith(f"{getattr(item, '__name__', '')}("):
        return  # a dataclass's signature
    for paragraph in filter(None, text.split("\n\n")):
        title, _, body = paragraph.partition("\n")
        if title in ("Args:", "Attributes:", "Returns:", "Raises:"):
            entries = (" ".join(entry.split()).partition(": ") for entry in re.split(r"\n(?= {4}\S)", body))
            yield title.replace("Args", "Arguments")
            yield "\n".join(f"- `{names}`: {words}" if words else f"- {names}" for names, _, words in entries)
        else:
            yield paragraph


def signature(name: str, item: Any) -> str:
    parameters = [one for one in inspect.signature(item).parameters.values() if one.name != "self"]
    return f"`{name}{inspect.Signature([one.replace(annotation=one.empty) for one in parameters])}`"


def members(kind: type) -> Iterator[str]:
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("mpec_casadi")]
    for name, member in {name: member for base in ours for name, member in vars(base).items()}.items():
        is_value = isinstance(member, property | functools.cached_property)
        if not name.startswith("_") and (is_value or inspect.isfunction(getattr(member, "__func__", member))):
            item = member if is_value else getattr(kind, name)
            words = "\n\n".join(prose(item)).replace("\n", "\n  ").replace("\n  \n", "\n\n")
            yield f"- {f'`{name}`' if is_value else signature(name, item)}{': ' * bool(words)}{words}"


def entry(name: str, item: Any) -> Iterator[str]:
    yield f"### {name}"
    if isinstance(item, enum.EnumType):
        yield "One of " + ", ".join(f'`"{one.value}"`' for one in item) + "."
    elif dataclasses.is_dataclass(item) and name not in ("Follower", "Leader"):  # only those two are for users to build
        fields = [field.name for field in dataclasses.fields(item) if not field.name.startswith("_")]
        yield "Fields: " + ", ".join(f"`{field}`" for field in fields) + "."
    elif not (inspect.isclass(item) and issubclass(item, Exception)):
        yield signature(name, item)
    yield from prose(item)
    if inspect.isclass(item) and not isinstance(item, enum.EnumType) and (lines := list(members(item))):
        yield "Members:"
        yield "\n".join(lines)


def page() -> Iterator[str]:
    yield HEAD
    for module in map(importlib.import_module, MODULES):
        yield f"## {module.__name__}"
        yield from prose(module)
        for name in sorted(getattr(module, "__all__", ()), key=lambda name: (name.lower(), name)):
            if not name.startswith("_"):
                yield from entry(name, getattr(module, name))


if __name__ == "__main__":
    # The layers' docstrings need neither framework.
    bases = SimpleNamespace(Module=object, Function=object)
    sys.modules |= dict.fromkeys(("torch", "jax"), SimpleNamespace(nn=bases, autograd=bases))
    sys.stdout.buffer.write(("\n\n".join(page()) + "\n").encode())
