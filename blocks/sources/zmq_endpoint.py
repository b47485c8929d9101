"""ZMQ endpoints as people write them."""

import re

import zmq

from rxpipe.blocks.errors import InputError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"


def full_endpoint(text: str) -> str:
    """A bare port means loopback, and `host:port` means TCP."""
    if text.isdigit():
        return f"tcp://127.0.0.1:{text}"
    return text if "://" in text else f"tcp://{text}"


def attach(socket: zmq.Socket[bytes], endpoint: str, bind: bool) -> None:
    """Bind or connect, or close the socket and say why not."""
    endpoint = full_endpoint(endpoint)
    port = re.fullmatch(r"tcp://.*:(\d+)", endpoint)
    try:
        if port and int(port[1]) > 65535:  # libzmq would wrap it round.
            raise zmq.ZMQError(zmq.EINVAL)
        if bind:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        else:
            socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close(linger=0)
        if error.errno == zmq.EADDRINUSE:
            raise InputError(
                f"{endpoint} is already in use: stop its owner, or choose another port, as with "
                "--publish"
            ) from None
        raise InputError(
            f"cannot use the endpoint {endpoint!r} ({zmq.strerror(error.errno or 0)}): "
            f"write it like {DEFAULT_ENDPOINT}"
        ) from None
