"""Everything that a user's program can name. `python tests/lib/interface.py` prints it as JSON."""

import dataclasses
import inspect
import json

import msgspec
import typer

import rxpipe
import rxpipe.theory
from rxpipe.cli import app


def _members(thing):
    """A function's parameters in order, or a class's fields and public attributes."""
    if inspect.isfunction(thing):
        return list(inspect.signature(thing).parameters)
    if issubclass(thing, Exception):
        return [base.__name__ for base in thing.__bases__]
    if issubclass(thing, msgspec.Struct):
        return [*thing.__struct_fields__, *(n for n in ("type", "to_json") if hasattr(thing, n))]
    return list(thing.__dataclass_fields__ if dataclasses.is_dataclass(thing) else thing._fields)


def interface():
    root = typer.main.get_command(app)
    commands = {"rxpipe": root} | {f"rxpipe {name}": each for name, each in root.commands.items()}
    flags = {
        name: [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        for name, command in commands.items()
    }
    return flags | {
        f"{module.__name__}.{name}": _members(getattr(module, name))
        for module in (rxpipe, rxpipe.theory)
        for name in module.__all__
    }


if __name__ == "__main__":
    rows = (f"{json.dumps(name)}: {json.dumps(parts)}" for name, parts in interface().items())
    print("{\n" + ",\n".join(rows) + "\n}")
