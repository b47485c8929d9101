"""Where the monitor's messages come from: receivers that run, recordings, and logs."""

import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any

from rxpipe import api
from rxpipe.blocks.errors import InputError, SourceError
from rxpipe.blocks.formats.log_file import Log, LogReader
from rxpipe.blocks.formats.log_sources import logs_of
from rxpipe.blocks.messages import Message
from rxpipe.blocks.sources.zmq_endpoint import full_endpoint
from rxpipe.monitor.state import State
from rxpipe.reporting.captures import as_in_their_runs
from rxpipe.subscriber import Subscription, subscribe

log = logging.getLogger(__name__)

TOPICS = ("start", "detection", "gap", "status", "summary", "spectrum")

Feed = Callable[[State, threading.Event], None]
"""It runs on a thread of its own, until the event is set."""


def feeds_of(inputs: list[str], options: dict[str, Any]) -> dict[str, Feed]:
    """By name. Bad input raises its error here, before anything is served."""
    feeds: dict[str, Feed] = {}
    for each in inputs:
        if (os.path.isfile(each) or os.path.isdir(each)) and (logs := logs_of(each)):
            if not any(next(LogReader()(own), None) for own in logs):
                raise InputError(f"{each} holds no message")
            feeds[each] = partial(_read_logs, each, logs)
        elif os.path.isdir(each):
            replay = api.receive(each, **options, cir=True)
            feeds[each] = partial(_read, each, as_in_their_runs(replay), lambda: 0)
        elif _is_recording(each):
            with socket.create_server(("127.0.0.1", 0)) as probe:
                endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
            # Spectra are made only for a subscriber, so the replay is published too.
            replay = api.receive(each, **options, publish=endpoint, wait_for=1, cir=True)
            feeds[each] = partial(_replay, each, subscribe(endpoint, TOPICS), replay)
        else:
            name = full_endpoint(each)
            feeds[name] = partial(_follow, name, subscribe(name, TOPICS))
    return feeds


def _is_recording(text: str) -> bool:
    """A name that is no port and has no colon is a file too, even if it is missing."""
    without_drive = os.path.splitdrive(text)[1]
    return not text.isdecimal() and (":" not in without_drive or os.path.exists(text))


def _follow(name: str, subscription: Subscription, state: State, stop: threading.Event) -> None:
    with subscription:
        while not stop.is_set():
            state.take(name, subscription.poll(0.1), subscription.malformed)


def _replay(
    name: str, subscription: Subscription, messages: Any, state: State, stop: threading.Event
) -> None:
    errors: list[str | None] = []

    def drain() -> None:
        with closing(messages):
            errors.append(_consume(messages, stop, lambda message: None))

    (thread := threading.Thread(target=drain, daemon=True)).start()
    with subscription:
        while not stop.is_set():
            has_ended, news = not thread.is_alive(), subscription.poll(0.1)
            state.take(name, news, subscription.malformed)
            if has_ended and not news:
                return state.finish(name, *errors)
    thread.join(2)


def _read_logs(name: str, logs: list[Log], state: State, stop: threading.Event) -> None:
    read = LogReader()
    messages = (message for each in logs for message in read(each))
    _read(name, messages, lambda: read.damaged, state, stop)


def _read(
    name: str,
    messages: Iterator[Message],
    damaged: Callable[[], int],
    state: State,
    stop: threading.Event,
) -> None:
    error = _consume(messages, stop, lambda message: state.take(name, [message], damaged()))
    state.take(name, [], damaged())
    state.finish(name, error)


def _consume(
    messages: Iterator[Message], stop: threading.Event, take: Callable[[Message], None]
) -> str | None:
    """Returns what went wrong."""
    try:
        for message in messages:
            if stop.is_set():
                break
            take(message)
    except (InputError, SourceError) as error:
        log.warning("%s", error)
        return str(error)
    return None
