"""Printing commands for a user to paste."""

import shlex
from pathlib import Path


def shell_word(path: Path) -> str:
    """Quoted for the shell. A command would take a leading - or + for an option, and zsh expands a leading =."""
    text = str(path)
    return shlex.quote(f"./{text}" if text.startswith(("-", "+", "=")) else text)
