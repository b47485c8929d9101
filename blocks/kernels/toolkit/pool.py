"""Work spaces that threads borrow. Making one can take longer than a short recording's analysis."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, Generic, TypeVar

Work = TypeVar("Work")


class Pool(Generic[Work]):
    """It grows to as many as are in use at once. One that is not given back is simply freed."""

    def __init__(self) -> None:
        self._free: list[Work] = []

    def take(self, make: Callable[[], Work]) -> Work:
        try:
            return self._free.pop()
        except IndexError:
            return make()

    def give_back(self, work: Work) -> None:
        self._free.append(work)


@lru_cache(8)
def shared_pool(*key: Hashable) -> Pool[Any]:
    """It outlasts a run. The key must hold all that its work spaces are made from."""
    return Pool()
