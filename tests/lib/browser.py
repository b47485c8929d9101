"""Headless Chromium, kept off the network. The benchmarks use it too."""

import os
import shutil

from selenium import webdriver

FLAGS = """headless disable-gpu disable-quic no-first-run disable-background-networking
disable-component-update disable-sync"""


def open_browser():
    """None if Chromium or its driver is missing."""
    binary, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (binary and driver):
        return None
    options, is_root = webdriver.ChromeOptions(), hasattr(os, "geteuid") and os.geteuid() == 0
    options.binary_location = binary
    for flag in [*FLAGS.split(), "window-size=1280,900", *["no-sandbox"] * is_root]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    return webdriver.Chrome(options, webdriver.ChromeService(driver))
