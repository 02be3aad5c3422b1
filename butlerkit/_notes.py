"""What a result must tell its reader."""


class Notes:
    """Warnings and assumptions in the order in which they arose, each once."""

    def __init__(self) -> None:
        self.warnings: dict[str, None] = {}
        self.assumptions: dict[str, None] = {}

    def warn(self, *sentences: str) -> None:
        self.warnings.update(dict.fromkeys(sentences))

    def assume(self, *sentences: str) -> None:
        self.assumptions.update(dict.fromkeys(sentences))
