import csv
import io
import re

import pytest
import zmq
from browser import open_browser
from prometheus_client.parser import text_string_to_metric_families
from serving import get, serving
from support import RECORDINGS, free_endpoint, need, of, run, start, until

from rxpipe.monitor.metrics import COUNTERS

NAME = '=<img src=x onerror="document.title=1">\n"'


@pytest.fixture
def monitor():
    endpoints = free_endpoint(), free_endpoint()
    with serving("monitor", *endpoints, "--quiet-after", "2s") as port:
        yield port, *endpoints


def metrics(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {
        (s.name, s.labels.get("sensor") or s.labels["endpoint"]): s.value
        for f in families
        for s in f.samples
    }


def replay(endpoint, sensor=NAME):
    return run(RECORDINGS / "demo", publish=endpoint, wait_for=1, sensor=sensor)


def test_the_page_follows_a_receiver_that_stops_and_returns(monitor):
    port, endpoint, other = monitor
    need(browser := open_browser(), "chromium and chromedriver")
    with browser:

        def text(selector):
            return browser.execute_script(
                "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)",
                selector,
            )

        browser.get(f"http://127.0.0.1:{port}/")
        until(lambda: "Waiting for a receiver" in text("#notice")[0])
        replay(endpoint)
        until(
            lambda: len(text("#rows tr")) == 3 and text("#sensors button") == [f"{NAME}: stopped"]
        )
        until(lambda: "124.8 MHz" in text("#features")[0])
        assert NAME in text("#rows tr")[0] and not text("img")
        browser.find_element("id", "filter").send_keys("code 10")
        until(lambda: len(text("#rows tr")) == 1)
        browser.find_element("css selector", "#rows tr").click()
        assert "127x4" in text("#details[open]")[0]
        with start("detect", "sim:rate=20M", "--publish", endpoint, "--sensor", NAME) as receiver:
            try:
                until(lambda: "running" in text("#health")[0] and "20 MS/s" in text("#health")[0])
            finally:
                receiver.kill()
        until(lambda: "silent" in text("#health")[0])
        replay(other, "second")
        until(lambda: text("#sensors button") == [f"{NAME}: silent", "second: stopped"])
        assert browser.title == "rxpipe monitor"


def test_metrics_equal_the_summary_and_health_follows_silence(monitor):
    port, endpoint, other = monitor
    assert get(port, "/healthz")[0] == 503
    messages = replay(endpoint)
    until(lambda: ("rxpipe_detections_total", NAME) in metrics(port))
    got = metrics(port)
    assert {name: got[f"rxpipe_{name}_total", NAME] for name in COUNTERS} == {
        name: getattr(messages[-1], name) for name in COUNTERS
    }
    assert max(m.statistic for m in of("spectrum", messages)) == max(
        d.statistic for d in of("detection", messages)
    )
    rows = list(csv.DictReader(io.StringIO(get(port, "/detections.csv?filter=sts")[1], newline="")))
    assert [(row["sensor"], row["code_index"]) for row in rows] == [("'" + NAME, "10")]
    until(lambda: replay(other, "second") and replay(endpoint) and get(port, "/healthz")[0] == 200)
    until(lambda: "is quiet" in get(port, "/healthz")[1])
    assert get(port, "/healthz")[0] == 503


def test_it_is_read_only_checks_its_callers_and_survives_junk(monitor):
    port, endpoint, _ = monitor
    assert (
        get(port, "/", Origin=f"http://127.0.0.1:{port}")[0]
        == get(port, "/", Host=f"localhost:{port}")[0]
        == 200
    )
    for headers in (
        {"Host": "other.example"},
        {"Host": "localhost.example"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
    ):
        assert get(port, "/metrics", **headers)[0] == 403
    assert (get(port, "/api/overview", "POST")[0], get(port, "/api/overview?after=x")[0]) == (
        405,
        400,
    )
    junk = [
        b"{",
        b'{"type":"status"}',
        b"\xff",
        b'{"type":"gap","run":"r","seq":1%s}' % (b"0" * 400),
        bytes(10**6),
    ]
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.bind(endpoint)
        while sender.recv() != b"\x01gap":
            pass
        for body in junk:
            sender.send_multipart([b"gap", body])
        until(lambda: metrics(port)["rxpipe_monitor_malformed_total", endpoint] == len(junk))
    until(lambda: replay(endpoint) and ("rxpipe_detections_total", NAME) in metrics(port))


def test_nobody_pays_for_spectra_unless_someone_asks():
    assert not of("spectrum", run(RECORDINGS / "demo", publish=free_endpoint()))


def test_the_live_demo():
    with serving("demo", "--monitor") as port:
        until(lambda: '"protocol":"fira"' in get(port, "/api/emitters?sensor=0")[1])


def test_another_host_name_can_be_allowed():
    with serving("monitor", free_endpoint(), "--allow-host", "lab.example") as port:
        assert get(port, "/", Host=f"lab.example:{port}")[0] == 200
        assert get(port, "/", Host=f"other.example:{port}")[0] == 403


def test_a_phone_opens_on_a_running_sensor_and_shows_each_rows_emitter(monitor):
    port, endpoint, other = monitor
    need(browser := open_browser(), "chromium and chromedriver")
    with browser:
        replay(endpoint, "a")
        with start("detect", "sim:rate=20M", "--publish", other, "--sensor", "b") as receiver:
            try:
                until(lambda: ("rxpipe_detections_total", "b") in metrics(port))
                browser.set_window_size(390, 800)
                browser.get(f"http://127.0.0.1:{port}/")
                until(lambda: browser.find_elements("css selector", "#sensors button"))
                chosen = browser.find_element("css selector", "#sensors [aria-pressed=true]")
                assert chosen.get_attribute("textContent").startswith("b: ")
                heads = browser.find_elements("css selector", "#detections-panel th")
                shown = [head.text.lower() for head in heads]
                assert "emitter" in shown and "since last" not in shown
            finally:
                receiver.kill()


def test_emitters_a_round_and_a_frames_details(monitor):
    port, endpoint, _ = monitor
    need(browser := open_browser(), "chromium and chromedriver")
    with browser:

        def text(selector):
            script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
            return browser.execute_script(script, selector)

        browser.get(f"http://127.0.0.1:{port}/")
        found = run(RECORDINGS / "exchange", publish=endpoint, wait_for=1, sensor="a", cir=True)
        until(lambda: text("#emitters td:nth-child(3)") == ["4556", "4157"])
        assert "Decawave" in text("#rounds")[0] and len(text("#rounds .lane i")) == 3
        got = metrics(port)
        assert (got["rxpipe_emitters", "a"], got["rxpipe_ranging_sessions", "a"]) == (2, 1)
        assert get(port, "/metrics")[1].count("\nrxpipe_emitters{") == 1
        browser.find_element("css selector", "#rows tr").click()
        last = of("detection", found)[-1]
        assert "From4556" in text("#header")[0]
        assert (
            "".join(row[6:] for row in text("#bytes")[0].split("\n")).replace(" ", "")
            == last.frame.psdu
        )
        drawn = "return response.getContext('2d').getImageData(0, 0, 400, 100).data.some(v => v)"
        assert browser.execute_script(drawn)
        last.run, last.frame.mac.src = "other", NAME
        with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
            sender.bind(endpoint)
            while sender.recv() != b"\x01detection":
                pass
            for seq in (0, 1):  # An address counts once it repeats.
                last.seq = seq
                sender.send_multipart([b"detection", last.to_json()])
            until(lambda: NAME in text("#emitters td"))
        assert not text("img") and browser.title == "rxpipe monitor"
        browser.set_window_size(390, 800)
        assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("as_log", [False, True])
def test_a_recording_or_a_log_with_filters_emitters_and_pause(as_log, tmp_path):
    need(browser := open_browser(), "chromium and chromedriver")
    run(RECORDINGS / "exchange", log=(log := tmp_path / "x.jsonl"))
    with serving("monitor", log if as_log else RECORDINGS / "exchange") as port, browser:

        def text(selector):
            script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
            return browser.execute_script(script, selector)

        browser.get(f"http://127.0.0.1:{port}/")
        until(lambda: text("#rows td:nth-child(3)") == ["1", "2", "1"])
        assert text("#time-head, #rows td")[:2] == ["Time from start", "0.000490 s"]
        browser.find_element("id", "pause").click()
        browser.find_element("id", "filter").send_keys("src 4556 snr>-5")
        until(lambda: len(text("#rows tr")) == 2)
        browser.find_element("css selector", "#rows tr").click()
        assert "SP0: bytes only" in text("#facts")[0]
        assert not re.search(r"\d{9}|_", "".join(text("#facts > :not(:last-child)")))
        assert "did you mean 'snr'" in get(port, "/api/detections?filter=snrr%3E5")[1]


def test_findings_reach_the_page_as_a_grid_and_the_metrics():
    need(browser := open_browser(), "chromium and chromedriver")
    with browser, serving("monitor", RECORDINGS / "faults") as port:
        browser.get(f"http://127.0.0.1:{port}/")
        until(lambda: "17 of 20 rounds complete" in browser.find_element("id", "rounds").text)
        row = browser.find_elements("css selector", ".rounds tr")[2]
        assert "".join(row.get_attribute("textContent").split()) == "2response······L····M····L···"
        assert "from both sides' time stamps" in browser.find_element("id", "emitter-notes").text
        text = get(port, "/metrics")[1]
    assert re.search(r'rxpipe_ranging_findings{.*kind="late".*} 2.0', text)
    assert re.search(r"rxpipe_ranging_rounds_complete{.*} 17.0", text)


def test_filters_on_emitter_and_session():
    def sources(port, wanted):
        text = get(port, f"/detections.csv?filter={wanted}")[1]
        return [row["src"] for row in csv.DictReader(io.StringIO(text))]

    with serving("monitor", RECORDINGS / "faults", "--filter", "emitter!=1") as port:
        until(lambda: "finished" in get(port, "/api/overview")[1])
        assert sources(port, "") == sources(port, "session=1+emitter=2") == ["0x4157"] * 19
        assert sources(port, "session=2") == sources(port, "emitter=1") == []
