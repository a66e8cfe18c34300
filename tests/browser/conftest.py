import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest
import start
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=180_000)  # a widget may fit its model twice while the book builds beside it


@pytest.fixture(scope="session")
def browser():
    names = [os.environ.get("AREALAB_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on PATH, or named in AREALAB_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def page(browser):
    """A page that fails its test on any script error, or any request that would leave the machine."""
    context, faults = browser.new_context(viewport={"width": 1300, "height": 1500}), []

    def guard(route):
        address = urlsplit(route.request.url)
        if address.scheme == "file" or address.hostname == "127.0.0.1":
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    context.route("**/*", guard)
    opened = context.new_page()
    opened.on("pageerror", lambda error: faults.append(error))
    yield opened
    context.close()
    assert not faults


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    """Run an `arealab` command that starts a server, in a home of its own, which also holds its log."""

    @contextmanager
    def serving(*arguments):
        home = tmp_path_factory.mktemp(arguments[0])
        private = ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
        variables = os.environ | {name: str(home / name) for name in private}
        with (home / "log").open("w") as log:
            command = [sys.executable, "-m", "arealab", *arguments, "--no-browser"]
            server = subprocess.Popen(command, cwd=home, env=variables, stdout=log, stderr=log)
        try:
            deadline = time.monotonic() + 300
            while "token=" not in (home / "log").read_text().partition("is running at")[2]:
                assert server.poll() is None and time.monotonic() < deadline, (home / "log").read_text()
                time.sleep(0.2)
            yield home
        finally:
            for process in [*psutil.Process(server.pid).children(recursive=True), server]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            server.wait()

    return serving


@pytest.fixture(scope="session")
def built_book(tmp_path_factory):
    """The book, built as `start.py book` builds it, which executes every chapter and its checks."""
    folder = tmp_path_factory.mktemp("book")
    variables = os.environ | {"JUPYTER_PREFER_ENV_PATH": "1"}
    command = [sys.executable, *start.COMMANDS["book"], "--path-output", folder]
    built = subprocess.run(command, cwd=Path(start.__file__).parent, env=variables, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout[-3000:] + built.stderr[-6000:]
    return folder / "_build/html/book"
