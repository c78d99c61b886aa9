"""The options of `read_trace` as flags, for the subcommands that read a log."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

_Command = TypeVar("_Command", bound=Callable[..., None])


def _text(explanation: str) -> tuple[Any, None]:
    return Annotated[str | None, typer.Option(help=explanation)], None


def _switch(flag: str, explanation: str, default: bool | None = False) -> tuple[Any, bool | None]:
    return Annotated[bool | None, typer.Option(flag, help=explanation)], default


_TOP = "Keep the most requested files. auto keeps all but those of a very large log."
_COLUMN = "That column's name, or its position from 0."
#: Each option's annotation and default.
_FLAGS: dict[str, tuple[Any, Any]] = {
    "slot": _text("The slot length, such as 5min or '100 requests'."),
    "top": (Annotated[str, typer.Option(metavar="N|auto|all", help=_TOP)], "auto"),
    **dict.fromkeys(("time", "item", "count"), _text(_COLUMN)),
    "dayfirst": _switch("--dayfirst/--monthfirst", "How to read 01/02/2024.", None),
    "decimal": _text("The decimal mark."),
    "encoding": _text("A legacy code page, such as cp1250."),
    "format": _text("The log's format, such as squid or wide."),
    "member": _text("The files of an archive, or a workbook's sheet."),
    "time_unit": _text("For times that are numbers: s, ms, us, ns or spreadsheet."),
    "successful_reads": _switch("--successful-reads", "Keep only reads with status 2xx or 304."),
    "drop_query": _switch("--drop-query", "Cut names at the question mark."),
}


def as_flags(command: _Command) -> _Command:
    """Show Typer these flags in place of the command's `**reading`, but for those it names."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default)
        for name, (kind, default) in _FLAGS.items()
        if name not in signature.parameters
    ]
    command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
    command.__annotations__ |= {flag.name: flag.annotation for flag in added}
    return command


def parsed(reading: dict[str, Any]) -> dict[str, Any]:
    """The flags' values as `read_trace` takes them."""
    top = reading.get("top", "auto")
    try:
        return reading if top == "auto" else reading | {"top": None if top == "all" else int(top)}
    except ValueError:
        raise ValueError(f"--top must be a whole number, auto or all, not {top!r}") from None
