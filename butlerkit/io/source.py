"""The file being read, as messages see it."""

from dataclasses import dataclass, field

from butlerkit._errors import InputError


@dataclass
class Source:
    """A file's name, and the repairs and assumptions made so far in reading it."""

    name: str
    notes: list[str] = field(default_factory=list)

    def _place(self, line: int | None) -> str:
        return f"{self.name}, line {line}" if line else self.name

    def error(self, line: int | None, text: str) -> InputError:
        return InputError(f"{self._place(line)}: {text}")

    def note(self, line: int | None, text: str) -> None:
        self.notes.append(f"{self._place(line)}: {text}")
