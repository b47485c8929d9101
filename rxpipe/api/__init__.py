"""rxpipe's functions. Each imports numba only when it is called."""

from rxpipe.api.measuring import measure
from rxpipe.api.receiving import detect, receive
from rxpipe.api.reports import report, table
from rxpipe.api.samples import caf, simulate

__all__ = ["caf", "detect", "measure", "receive", "report", "simulate", "table"]
