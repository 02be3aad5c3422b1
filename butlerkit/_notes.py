"""What a result must tell its reader."""

from collections.abc import Iterable


class Notes:
    """Warnings and assumptions in the order in which they arose, each once."""

    def __init__(self) -> None:
        self.warnings: dict[str, None] = {}
        self.assumptions: dict[str, None] = {}
        self.verdicts: dict[str, str] = {}  # by design key: why it has no effect, or "" if it has

    def warn(self, *sentences: str) -> None:
        self.warnings.update(dict.fromkeys(sentences))

    def assume(self, *sentences: str) -> None:
        self.assumptions.update(dict.fromkeys(sentences))

    def judge(self, verdicts: Iterable[tuple[str, str]]) -> None:
        """Keep each key's first reason to be idle, unless it acts anywhere."""
        for key, reason in verdicts:
            self.verdicts[key] = reason and self.verdicts.get(key, reason)

    def read(self, *keys: str) -> None:
        """Note the sections or keys that the study uses."""
        self.judge((key, "") for key in keys)
