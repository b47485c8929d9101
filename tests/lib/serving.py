"""A monitor in a process of its own."""

import http.client
import re
from contextlib import closing, contextmanager

from support import start


@contextmanager
def serving(*arguments):
    """Yields the port of a command that serves the page."""
    with start(*arguments, "--port", 0) as process:
        try:
            yield next(
                int(found[1])
                for line in process.stderr
                if (found := re.search(r"//127.0.0.1:(\d+)/", line))
            )
        finally:
            process.terminate()
    assert process.returncode == 0


def get(port, path, method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
