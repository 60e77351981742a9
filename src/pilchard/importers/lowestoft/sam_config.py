"""Read SAM's model.cfg, in which `$name` starts a block of numbers or quoted words."""

import re
from pathlib import Path

import numpy as np

from pilchard.errors import InputError, bad_input
from pilchard.tables.files import read_text


class SamConfig:
    """`unread` holds the names of the blocks that nothing has asked for."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise bad_input(path, "", "there is no such file. Correct its name.")
        self.path, self.blocks = path, dict[str, list[str]]()
        text = re.sub(r"#.*", "", read_text(path)) + "\n"
        for name, block in re.findall(r"\$(\w+).*\n([^$]*)", text):
            if name in self.blocks:
                raise self.error(name, "is given twice. Remove one.")
            self.blocks[name] = [word.strip("\"'") for word in re.split(r"[\s,]+", block) if word]
        if "keyLogFsta" not in self.blocks:
            problem = (
                "is missing, so this is not SAM's configuration. Write one with SAM's saveConf()."
            )
            raise self.error("keyLogFsta", problem)
        self.unread = set(self.blocks)

    def error(self, name: str, problem: str) -> InputError:
        return bad_input(self.path, f"${name}", problem)

    def unsupported(self, name: str, what: str) -> InputError:
        remedy = "Change it, or use --config none for the recommended model."
        return self.error(name, f"{what} is not supported. {remedy}")

    def words(self, name: str) -> list[str]:
        self.unread.discard(name)
        return self.blocks.get(name, [])

    def numbers(
        self, name: str, count: int | None = None, default: float | None = None
    ) -> np.ndarray:
        """NA is -1. With a `default`, the block may be absent or empty."""
        words = ["-1" if word == "NA" else word for word in self.words(name)]
        if not words and default is not None:
            return np.full(count or 0, default, dtype=float)
        for word in words:
            if not re.fullmatch(r"[-+]?(\d{1,9}\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", word, re.ASCII):
                raise self.error(name, f"'{word}' is not a number. Correct it.")
        if count is not None and len(words) != count:
            problem = f"has {len(words)} values, where these data need {count}."
            raise self.error(name, f"{problem} Check that it goes with their fleets and ages.")
        return np.array(words, dtype=float)

    def keys(self, name: str, *shape: int, default: int | None = None) -> np.ndarray:
        """Whole numbers, of this shape."""
        numbers = self.numbers(name, int(np.prod(shape)), default)
        if (numbers % 1).any() or (np.abs(numbers) > 1e6).any():
            raise self.error(name, "must hold whole numbers. Correct it.")
        return numbers.astype(int).reshape(shape)

    def key(self, name: str, default: int | None = None) -> int:
        return int(self.keys(name, 1, default=default)[0])
