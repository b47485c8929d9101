"""What Wireshark asks an extcap at every start, and the lines that answer it."""

from rxpipe.blocks.sources.zmq_endpoint import DEFAULT_ENDPOINT

SETTINGS = {
    "source": "{display=Source}{type=string}{default=" + DEFAULT_ENDPOINT + "}{tooltip=A radio "
    "like soapy:driver=uhd, a recording, or the endpoint of a receiver that is running}",
    "rate": "{display=Sample rate}{type=string}{tooltip=Like 998.4M}",
    "channel": "{display=UWB channel}{type=string}{tooltip=Like 5, or 5,9 to visit both}",
    "gain": "{display=Gain in dB}{type=string}",
    "filter": "{display=Filter}{type=string}{tooltip=Like src=4556 snr>5}",
    "config": "{display=Settings file}{type=fileselect}{mustexist=true}"
    "{tooltip=TOML, with any other options of rxpipe detect}",
}
ANSWERS = {
    "--extcap-interfaces": [
        "extcap {version=1.0}",
        "interface {value=rxpipe}{display=UWB sniffer}",
    ],
    "--extcap-dlts": ["dlt {number=283}{name=IEEE802_15_4_TAP}{display=IEEE 802.15.4 UWB}"],
    "--extcap-config": [
        f"arg {{number={number}}}{{call=--{name}}}{rest}"
        for number, (name, rest) in enumerate(SETTINGS.items())
    ],
}
