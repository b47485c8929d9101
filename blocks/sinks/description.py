"""A detection in words, for the table, annotations and the monitor."""

from rxpipe.blocks.messages import Detection
from rxpipe.blocks.phy.channels import channel_at
from rxpipe.blocks.units import digits_borne, si


def describe(detection: Detection) -> str:
    """Empty if nothing is known of the signal."""
    if detection.analysis == "skipped":
        return "not analysed: no time"
    if not detection.signal:
        return ""
    # A wide band's preamble that fits no code may have leaked in from the next channel.
    fits_no_code = detection.signal.family and not (
        detection.signal.code_index or detection.tuned_freq
    )
    channel = None if fits_no_code else channel_at(detection.center_freq)
    said = str(detection.frame or "")
    signal = f"{detection.signal}{', clipped' if detection.clipped else ''}"
    return f"{'' if channel is None else f'ch {channel}, '}{signal}{said and f': {said}'}"


def since_previous(detection: Detection) -> str:
    seconds = detection.since_previous_s
    error = detection.frame.rmarker_error_s if detection.frame else None
    return "" if seconds is None else si(seconds, "s", digits_borne(seconds, error, 6))
