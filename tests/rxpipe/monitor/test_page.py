"""The monitor's page and the report's, as people use them."""

import subprocess

import pytest
from browser import open_browser
from faulty_ranging import exchange
from msgspec.structs import replace
from selenium.webdriver import ActionChains, Keys
from serving import get, serving
from support import RECORDINGS, cli, free_endpoint, need, run, start, until

from rxpipe.monitor import rows
from rxpipe.monitor.state import State

LIVE = "sim:rate=20M,signal=twr:reply=400us,snr=15,period=20ms,freq=6489.6M,tuning_error=-124.8M"


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, port, width=1280):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width < 500}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        self.browser.get(f"http://127.0.0.1:{port}/")

    def each(self, selector, what="textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => e.{what})"
        return self.browser.execute_script(script, selector)

    def text(self, selector):
        return " ".join(self.each(selector))

    def click(self, selector):
        self.each(selector, "click()")

    def type(self, text):
        (box := self.browser.find_element("id", "filter")).clear()
        box.send_keys(text)

    def press(self, key):
        ActionChains(self.browser).send_keys(key).perform()

    def polls(self, count):
        """Wait until the page has asked so many times more."""
        script = "return performance.getEntriesByType('resource').length"
        self.browser.execute_script("performance.clearResourceTimings()")
        until(lambda: self.browser.execute_script(script) >= 3 * count)


@pytest.fixture(scope="module")
def page():
    need(browser := open_browser(), "chromium and chromedriver")
    with browser:
        yield Page(browser)


@pytest.fixture
def live(page):
    endpoint = free_endpoint()
    with (
        serving("monitor", endpoint, "--quiet-after", "2s") as port,
        start("detect", LIVE, "--publish", endpoint, stdout=subprocess.DEVNULL) as receiver,
    ):
        try:
            page.open(port)
            until(lambda: len(page.each("#rows tr")) > 20)
            yield receiver
        finally:
            receiver.kill()


def write_log(path, detections):
    path.write_bytes(b"".join(each.to_json() + b"\n" for each in detections))
    return path


def test_the_keyboard_and_the_emitters_of_a_live_table(page, live):
    assert all(page.each("#rows td:nth-child(3)"))
    page.each("#download", "focus()")
    until(lambda: page.press(Keys.TAB) or page.each("#rows tr:focus"))
    focused = page.each("#rows tr:focus", "dataset.serial")
    page.press(Keys.ENTER)
    assert page.each("#details[open]")
    page.press(Keys.ENTER)
    page.polls(4)
    assert not page.each("#details[open]") and page.each(":focus", "dataset.serial") == focused


def test_pause_holds_the_frames_under_a_filter_and_shows_a_dead_receiver(page, live):
    page.click("#pause")
    page.polls(2)
    newest = max(map(int, page.each("#rows tr", "dataset.serial")))
    page.polls(4)
    page.type("src=4157")
    until(lambda: "4556 >" not in page.text("#rows"))
    assert newest - 9 < max(map(int, page.each("#rows tr", "dataset.serial"))) <= newest
    live.kill()
    until(lambda: page.each("#sensors button", "className") == ["bad"])


def test_earlier_runs_and_the_outage_are_marked(page):
    endpoint = free_endpoint()
    with serving("monitor", endpoint) as port:
        page.open(port)
        for _ in range(3):
            run(RECORDINGS / "hackrf", publish=endpoint, wait_for=1)
        until(lambda: page.text("#emitter-count") == "2, and 4 of earlier runs")
        assert ["earlier" in row for row in page.each("#emitters tr")] == [False] * 2 + [True] * 4
        assert "of silence" in page.text("#notice")


def test_two_files_are_finished_named_and_apart(page):
    with serving("monitor", RECORDINGS / "hackrf", RECORDINGS / "exchange.sigmf-meta") as port:
        page.open(port)
        until(lambda: page.text("#sensors").count(": finished") == 2)
        assert get(port, "/healthz")[0] == 200
        for name, count in ("hackrf", 9), ("exchange", 3):
            place = [name in label for label in page.each("#sensors button")].index(True)
            page.click(f"#sensors button:nth-child({place + 1})")
            until(lambda count=count: len(page.each("#rows tr")) == count)
        assert "Channel5" in page.text("#health") and "Preamble code" in page.text("th")


def test_a_folder_of_logs_is_browsed_whole_and_repeats_count_once(page, tmp_path):
    detections = exchange(4000)
    for name, part in ("a", detections[:7000]), ("b", detections[5000:]):
        write_log(tmp_path / f"{name}.jsonl", part)
    with serving("monitor", tmp_path) as port:
        page.open(port)
        until(lambda: "1 to 100 of 12000" in page.text("#count"))
        page.click("#older")
        until(lambda: "101 to 200 of 12000" in page.text("#count"))
        assert get(port, "/detections.csv")[1].count("\n") == 12_001


def test_detections_that_are_no_longer_kept_are_counted(monkeypatch):
    monkeypatch.setattr(rows, "MOST_LIVE", 10)
    (state := State(["tcp://127.0.0.1:1"], 3)).take("tcp://127.0.0.1:1", exchange(), 0)
    assert (len(state.rows("")), state.sensor(0).dropped) == (10, 26)


def test_a_log_of_junk_is_refused(tmp_path):
    (path := tmp_path / "x.jsonl").write_text("junk\n")
    done = cli("monitor", path, "--port", 0)
    assert done.returncode == 2 and "is no log" in done.stderr


def test_a_wrong_filter_is_explained_and_nothing_jumps(page):
    with serving("monitor", RECORDINGS / "hackrf.sigmf-meta", "--filter", "snr>0") as port:
        page.open(port)
        until(lambda: len(page.each("#rows tr")) == 9 and "--filter snr>0" in page.text("#notice"))
        place = page.each("#filter", "getBoundingClientRect().x")
        for typed, said in ("src:4556", "src=4556"), ("src 45zz", "45zz"):
            page.type(typed)
            until(lambda said=said: said in page.text("#filter-error"))
            assert page.each("#download", "href") == [""]
        assert page.each("#filter", "getBoundingClientRect().x") == place


def test_a_row_takes_one_line_on_a_phone(page):
    with serving("monitor", RECORDINGS / "faults.sigmf-meta") as port:
        page.open(port, 375)
        until(lambda: len(page.each("#rows tr")) == 58)
        assert max(page.each("#rows tr", "offsetHeight")) < 35
        assert page.each("html", "scrollWidth") == [375]


def test_a_days_report_has_clock_times_and_prints_whole(page, tmp_path):
    day = [
        replace(d, start_sample=(s := d.start_sample + d.seq // 3 * 10**12), end_sample=s + 178_000)
        for d in exchange(87)
    ]
    for each in day:
        seconds = int(each.start_sample / 998.4e6)
        each.time = f"2030-01-02T{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.0Z"
    cli("report", write_log(tmp_path / "x.jsonl", day), "--html", html := tmp_path / "x.html")
    page.browser.get(html.as_uri())
    text = page.text("body")
    assert "01-02 23:5" in text and "<0.001%" in text and " ks" not in text and "e-0" not in text
    assert "includes the flight" in text
    page.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    heights = page.each(".frames", "clientHeight"), page.each(".frames", "scrollHeight")
    page.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert heights[0] == heights[1]
