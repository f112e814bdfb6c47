"""Collecting a case's mistakes, so that they are reported together."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpird.errors import InputError

MOST_MISTAKES = 40


class TooManyMistakes(Exception):
    """Ends the search: looking for suggestions all through a file of nonsense would take long."""


class Mistakes:
    def __init__(self) -> None:
        self._problems: dict[str, str] = {}

    def __bool__(self) -> bool:
        return bool(self._problems)

    def add(self, key: str, problem: object) -> None:
        """Only a key's first problem is kept: the later ones tend to follow from it."""
        self._problems.setdefault(key, str(problem))
        if len(self._problems) == MOST_MISTAKES:
            raise TooManyMistakes

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """An `InputError` ends the body, and is this key's mistake."""
        try:
            yield
        except InputError as error:
            self.add(key, error)

    def under(self, *keys: str) -> bool:
        """Whether there is a mistake at any of these keys or inside one."""
        return any(f"{found}.".startswith(f"{key}.") for found in self._problems for key in keys)

    def error(self, origin: str) -> InputError:
        lines = [f"{key}: {problem}" for key, problem in self._problems.items()]
        if len(lines) == 1:
            return InputError(f"{origin}: {lines[0]}")
        count = f"{'at least ' * (len(lines) == MOST_MISTAKES)}{len(lines)}"
        body = "".join(f"\n{line}" for line in lines).replace("\n", "\n  ")
        return InputError(f"{origin} has {count} mistakes:{body}")
