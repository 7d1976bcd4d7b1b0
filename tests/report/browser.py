"""A page in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

# A frame can be as narrow as a phone, which a headless window cannot.
FRAME = """<output></output>
<script>onmessage = (event) => (document.querySelector("output").textContent = event.data);</script>
<iframe src="{name}" width="{width}" height="900" scrolling="no"></iframe>"""
OFFLINE = (
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
)


def posted_by(page, width):
    """The JSON that a script in the page posts to its parent."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("chromium is not on PATH")
    frame = page.with_name("frame.html")
    frame.write_text(FRAME.format(name=page.name, width=width))
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags = ["--headless", "--disable-gpu", "--virtual-time-budget=5000", *OFFLINE, *as_root]
    command = [browser, *flags, f"--user-data-dir={page.with_name('profile')}", "--dump-dom"]
    dom = subprocess.run([*command, frame.as_uri()], capture_output=True, check=True, timeout=120)
    return json.loads(html.unescape(re.search("<output>(.*)</output>", dom.stdout.decode())[1]))
