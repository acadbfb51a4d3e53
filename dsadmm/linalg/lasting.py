"""How an object's state is saved as arrays, and put back into a new object of its kind."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from dsadmm.linalg.arrays import Pack


class Lasting:
    """Its `lasting` attributes are numbers or arrays, which are replaced and never written into."""

    lasting: ClassVar[tuple[str, ...]]

    def saved(self) -> Pack:
        """A value that is None or not finite is left out, and so stays as a new object has it."""
        values = {self._key(name): getattr(self, name) for name in self.lasting}
        arrays = {key: np.asarray(x, float) for key, x in values.items() if x is not None}
        return {key: array for key, array in arrays.items() if np.isfinite(array).all()}

    def recall(self, saved: Pack) -> None:
        for name in self.lasting:
            if (array := saved.get(self._key(name))) is not None:
                kind = type(getattr(self, name))
                number = kind if kind in (bool, int) and not (array % 1).any() else float
                setattr(self, name, array if array.ndim else number(array))

    @classmethod
    def is_in(cls, saved: Pack) -> bool:
        return any(cls._key(name) in saved for name in cls.lasting)

    @classmethod
    def _key(cls, name: str) -> str:
        return f"{cls.__name__}:{name}"


def prefixed(prefix: str, saved: Pack) -> Pack:
    """To keep it apart from other packs, such as those of other objects of one kind."""
    return {prefix + key: array for key, array in saved.items()}


def under(prefix: str, saved: Pack) -> Pack:
    """The inverse of `prefixed`, which leaves out all else."""
    return {key.removeprefix(prefix): x for key, x in saved.items() if key.startswith(prefix)}
