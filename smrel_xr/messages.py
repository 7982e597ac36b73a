"""Messages whose options and advice stay data, so that each reader gets them in their own terms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

Part: TypeAlias = "str | Option | Advice"
# An option as the running command spells it, or None if that command has no flag for it.
FlagSpelling: TypeAlias = Callable[["Option"], str | None]


@dataclass(frozen=True)
class Option:
    """An argument of a public call, with or without a value."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        return f"{self.name}=" + ("" if self.value is ... else repr(self.value))


class Advice:
    """Whole sentences on what to do, led by their space. A report leaves them out.

    The command says `command` in their place if that is given, and leaves out advice that
    names an option for which it has no flag.
    """

    def __init__(self, *parts: Part, command: "Part | None" = None) -> None:
        self.python = Message(*parts)
        self.command = self.python if command is None else Message(command)

    def __str__(self) -> str:
        return self.python


class Message(str):
    """Text as Python's users read it, which keeps its parts for other readers.

    Pass it on whole, or as a part of another message: formatting it gives a plain string.
    Control characters, which only users' text can bring, are spelled out.

    >>> message = Message("2 rows clash.", Advice(" Give ", Option("conflict", "last"), "."))
    >>> print(message)
    2 rows clash. Give conflict='last'.
    >>> print(message.for_command(lambda option: f"--{option.name} {option.value}"))
    2 rows clash. Give --conflict last.
    >>> print(message.for_report())
    2 rows clash.
    """

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> Self:
        message = super().__new__(cls, printable_lines("".join(map(str, parts))))
        nested = (part.parts if isinstance(part, Message) else [part] for part in parts)
        message.parts = tuple(part for own in nested for part in own)
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.parts

    def for_command(self, spell: FlagSpelling) -> str:
        def words() -> Iterator[str]:
            for part in self.parts:
                if isinstance(part, Option):
                    yield spell(part) or str(part)
                elif not isinstance(part, Advice):
                    yield part
                elif all(spell(p) for p in part.command.parts if isinstance(p, Option)):
                    yield part.command.for_command(spell)

        return "".join(words())

    def for_report(self) -> str:
        facts = (part for part in self.parts if not isinstance(part, Advice))
        return "".join(_in_words(part) if isinstance(part, Option) else part for part in facts)


def _in_words(option: Option) -> str:
    return option.name.replace("_", " ") + ("" if option.value is ... else f" {option.value!r}")


def printable(text: object) -> str:
    r"""Text for a terminal, with control characters spelled out.

    >>> print(printable("lift\x1b[2J 7"))
    lift\x1b[2J 7
    """
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))
