import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import arealab as al

pytestmark = [pytest.mark.browser, pytest.mark.filterwarnings("ignore::arealab.FitWarning")]
ODD = '<img src=x onerror="throw 1"></script> Doña'


def test_the_table_sorts_and_filters_keeps_names_as_text_and_prints_whole(page, tmp_path):
    shapes = al.simulate.lattice(5, 6).assign(code=[f"c{number}" for number in range(30)])
    names = [ODD, *(f"Place {number}" for number in range(1, 30))]
    data = pd.DataFrame({"code": shapes["code"], "name": names, "deaths": 5 + 40 * np.arange(30), "people": 1e5})
    fit = al.fit("deaths ~ bym2(code)", data, al.neighbors(shapes, id="code"), exposure="people", seed=1, draws=200)
    al.export(fit, tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    shown = page.locator(".areas tbody th:visible")
    expect(shown).to_have_count(20)
    expect(shown.first).to_have_text("Place 29")
    for _ in range(2):  # down, and then up; as text, 1,005 would come before 45
        page.get_by_role("button", name="Deaths", exact=True).click()
    assert shown.all_inner_texts()[:2] == [ODD, "Place 1"]
    page.get_by_label("Filter the table").fill("dona")
    expect(shown).to_have_text([ODD])
    page.get_by_label("Filter the table").fill("")
    page.emulate_media(media="print")
    expect(shown).to_have_count(30)
    expect(page.get_by_label("Filter the table")).to_be_hidden()
