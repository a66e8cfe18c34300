"""Real Voilà, started as an instructor starts it."""

import re
import socket

import pytest
from playwright.sync_api import expect

import arealab as al
from arealab.lab.gallery import EXHIBITS
from arealab.widgets.panel import Panel

pytestmark = [pytest.mark.browser, pytest.mark.slow]


@pytest.fixture(scope="module")
def gallery(serve):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with serve("present", f"--port={port}") as home:
        yield re.search(r"http://\S+token=\w+", (home / "log").read_text())[0].replace("localhost", "127.0.0.1")


def test_it_has_every_widget_and_wants_its_token(page, gallery):
    panels = [name for name, each in vars(al.widgets).items() if isinstance(each, type) and issubclass(each, Panel)]
    assert sorted(panels) == sorted(EXHIBITS)
    page.goto(gallery.partition("?")[0])
    assert "/login" in page.url
    page.goto(gallery)
    page.get_by_role("link", name="Small numbers").click()
    expect(page.locator(".arealab-panel")).to_be_visible()
    page.get_by_role("link", name="All the widgets").click()
    expect(page.get_by_role("heading", name="The arealab gallery")).to_be_visible()


def open_widget(page, gallery, name):
    page.goto(f"{gallery}&widget={name}", timeout=180_000)  # the page loads only after the widget's first fit
    expect(page.locator(".arealab-panel :is(canvas, img):visible").first).to_be_visible()
    expect(page.locator(".jp-InputArea-editor:visible")).to_have_count(0)


@pytest.mark.parametrize("name", [name for name in EXHIBITS if name != "Workbench"])
def test_each_widget_opens_and_answers_a_control(page, gallery, name):
    open_widget(page, gallery, name)
    page.get_by_label("Seed", exact=True).fill("7")
    page.keyboard.press("Enter")
    expect(page.locator(".arealab-code")).to_contain_text("seed=7")


def test_a_wonder_file_is_uploaded_and_its_report_opens_offline(page, gallery, tmp_path):
    al.simulate.wonder_export(tmp_path / "mine.txt", "NM", seed=2)
    open_widget(page, gallery, "Workbench")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Upload a table").click()
    chooser.value.set_files(tmp_path / "mine.txt")
    expect(page.get_by_text("No problem found")).to_be_visible()
    expect(page.get_by_text("Read the data report, and press Fit")).to_be_visible()
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.locator(".arealab-code")).to_contain_text("mine.txt")
    with page.expect_download() as download:
        page.get_by_role("link", name="report.html").click()
    download.value.save_as(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".arealab-card").first).to_contain_text("99 rows")
    page.locator(".arealab-stage").first.hover()
    expect(page.locator(".arealab-tooltip")).to_contain_text(", NM")
