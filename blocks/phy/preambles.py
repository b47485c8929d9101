"""The preamble codes, and the families that they are sent in."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from rxpipe.blocks.phy.channels import CHIP_RATE


class Family(NamedTuple):
    """A kind of preamble: a ternary code, with one element every `spacing` chips."""

    code_length: int
    spacing: int
    codes: range

    @property
    def name(self) -> str:
        return f"{self.code_length}x{self.spacing}"

    @property
    def symbol_chips(self) -> int:
        return self.code_length * self.spacing

    @property
    def symbol_rate(self) -> float:
        return CHIP_RATE / self.symbol_chips

    @property
    def hprf(self) -> bool:
        return self.code_length == 91

    @property
    def prf_mhz(self) -> float:
        """The mean pulse rate of what follows the SFD. An HPRF payload may have twice this."""
        return 124.8 if self.hprf else {4: 62.4, 16: 15.6, 64: 3.9}[self.spacing]


SYNC_LENGTHS = (16, 24, 32, 48, 64, 96, 128, 256, 512, 1024, 1536, 2048, 4096)
"""In symbols: the standard's, and those that Decawave adds."""

FAMILIES = (
    Family(31, 16, range(1, 9)),
    Family(127, 4, range(9, 25)),
    Family(91, 4, range(25, 33)),
    Family(31, 64, range(1, 9)),
)


def ternary(text: str) -> tuple[int, ...]:
    return tuple("-0+".index(sign) - 1 for sign in text)


@cache
def preamble_code(index: int) -> tuple[int, ...]:
    """The standard's code 1 to 32."""
    return ternary(Path(__file__).with_name("preamble_codes.txt").read_text().split()[index - 1])
