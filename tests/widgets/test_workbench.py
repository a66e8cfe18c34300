import numpy as np
import pandas as pd
import pytest

import arealab as al

pytestmark = [pytest.mark.filterwarnings(f"ignore::arealab.{kind}Warning") for kind in ("Input", "Fit")]
IDS = ["44001", "44003", "44005", "44007", "44009"]


def test_each_step_shows_what_it_understood_and_takes_a_correction():
    cells = pd.MultiIndex.from_product([IDS, ["45-64", "65+"]], names=["fips", "age"]).to_frame(index=False)
    deaths = cells.assign(deaths=["*", *np.tile([300, 10], 5)[:9]], note="<b>x")
    bench = al.widgets.Workbench()

    def choose(**values):
        for name, value in values.items():
            bench.controls[name].value = value
        assert bench.wait(60)

    bench.add_file("table", "deaths.csv", deaths.to_csv(index=False).encode())
    choose()
    assert "Read 10 rows" in bench._preview.value and "<b>x" not in bench._preview.value
    assert "“File of populations”" in bench._message.value and "populations=" not in bench._message.value
    choose(suppressed="*=1-9")
    assert "10 to 300; 1 hidden" in bench._roles.value
    bench.add_file("populations", "people.csv", cells.assign(population=20_000).to_csv(index=False).encode())
    choose(where="fips!=44009", title="Five less one")
    assert "age-adjusted rate for ages 45 and over" in bench._data_report.value
    assert "Set aside 2 rows" in bench._data_report.value and "arealab-stale" in bench._results._dom_classes
    bench.refresh()
    choose()
    assert bench.result.data["fips"].nunique() == 4 and "overall age-adjusted rate" in bench._report.value
    assert "title='Five less one'" in bench.code and "arealab-stale" not in bench._results._dom_classes
