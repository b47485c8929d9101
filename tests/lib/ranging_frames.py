"""A frame of each layout of ranging message, written by hand, with what it holds."""

import struct

DECA, TO_ALL = "418807cade34127856", "418807cadeffff7856"
LOCO, ANCHOR = "41dc000000ff0000000000cfbc020000000000cfbc", "bccf0000000000"
POSITION = "f001" + struct.pack("<3f", 1.5, -2, 0.25).hex()
AT = {"x_m": 1.5, "y_m": -2, "z_m": 0.25}
INITIATOR = {"poll_tx": 1, "response_rx": 2, "final_tx": 3}


def stamps(size, *values):
    return "".join(each.to_bytes(size, "little").hex() for each in values)


def arduino(header, payload):
    return (header + payload).ljust(180, "e")


FRAMES = [
    (DECA + "e0", "decawave", "poll", {}),
    (DECA + "e1" + stamps(4, 5, 6), "decawave", "response", {"poll_rx": 5, "response_tx": 6}),
    (DECA + "e2" + stamps(4, 1, 2, 3), "decawave", "final", INITIATOR),
    (DECA + "29" + stamps(5, 1, 2, 2**39), "decawave", "final", INITIATOR | {"final_tx": 2**39}),
    (DECA + "700000" + stamps(4, 1066) + "00", "decawave", "response", {"distance_m": 5}),
    (
        DECA + "8200" + stamps(5, 1, 7, 8, 9, 10, 3) + "05",
        "decawave",
        "final",
        {"poll_tx": 1, "response_rx_8000": 7, "response_rx_8002": 9, "final_tx": 3},
    ),
    (arduino(DECA, "02" + stamps(5, 1, 2, 3)), "arduino", "final", INITIATOR),
    (
        arduino(TO_ALL, "0201abcd" + stamps(5, 1, 2, 3)),
        "arduino",
        "final",
        {f"{name}_abcd": value for name, value in INITIATOR.items()},
    ),
    (arduino(DECA, "03" + struct.pack("<f", 2.5).hex()), "arduino", "report", {"distance_m": 2.5}),
    (LOCO + "0200" + POSITION, "loco", "response", AT),
    (
        LOCO + "0400" + stamps(5, 1, 2, 3) + "00" * 13,
        "loco",
        "report",
        {"poll_rx": 1, "response_tx": 2, "final_rx": 3},
    ),
    (
        LOCO + "22" + "00" * 8 + stamps(4, *range(8)) + stamps(2, 0, 33_591, *[0] * 6),
        "loco",
        "tdoa2",
        {f"rx_{ANCHOR}0{n}": n for n in range(8)} | {f"distance_m_{ANCHOR}01": 3},
    ),
    (
        LOCO
        + "3000"
        + stamps(4, 9)
        + "020380"
        + stamps(4, 4)
        + stamps(2, 33_591)
        + "0401"
        + stamps(4, 5)
        + POSITION,
        "loco",
        "tdoa3",
        {"tx": 9, f"rx_{ANCHOR}03": 4, f"distance_m_{ANCHOR}03": 3, f"rx_{ANCHOR}04": 5} | AT,
    ),
    (
        "492ba2aa261300ff185a08080808080808086745230178be9b0b003f",
        "fira",
        None,
        {"session_id": 0x01234567, "sts_index": 0x0B9BBE78},
    ),
]
