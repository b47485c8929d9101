"""Start-of-frame delimiters. Each element multiplies one preamble symbol."""

from rxpipe.blocks.phy.preambles import ternary

SFDS = {
    name: ternary(pattern)
    for name, pattern in {
        "short": "0+0-+00-",  # Also number 0 of 802.15.4z.
        "long": "0+0-+00-0+0-+00--00+0-0+0+000-0-0-00+0--0-+0000++00---+-++0000++",
        "4z-1": "--+-",
        "4z-2": "---+--+-",
        "4z-3": "-----++--+-+--+-",
        "4z-4": "-------+--+--+-+-+---++---+-++--",
        "decawave-8": "----+-00",
        "decawave-16": "----+-+--++--+00",
        "decawave-64": "-------+-+------+--+-+--+--+--+---++---+++-+-+-+---+--+----+++00",
    }.items()
}
