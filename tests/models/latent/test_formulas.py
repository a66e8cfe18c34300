import dataclasses
import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import arealab as al
from arealab.inputs.columns import covariates
from arealab.models.latent.formula import parse

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"age": rng.integers(40, 100, 60), "g": rng.choice(list("abc"), 60), "old": rng.random(60) < 0.5})
DATA = DATA.assign(
    year=rng.integers(2017, 2020, 60), people=rng.integers(10**6, 10**7, 60), male=rng.integers(0, 2, 60)
)
DATA = DATA.assign(**{name: rng.uniform(1, 2 + at, 60) for at, name in enumerate(["x", "exp", "% <18", "% >18"])})
DATA = DATA.assign(**{name: rng.normal(size=60) for name in ["a b", "a b c", "Women's", "class", "age.group", "scale"]})
DATA = DATA.assign(y=rng.poisson(20, 60), day=[datetime.date(2020, 1, day) for day in rng.integers(1, 29, 60)])
age, x, old, male = (DATA[name].to_numpy(float) for name in ("age", "x", "old", "male"))


def z(name):
    return (DATA[name] - DATA[name].mean()) / DATA[name].std()


def matrix(terms, data=DATA):
    return covariates.fixed_effects(parse(f"y ~ {terms}").fixed, data)


def fit(terms, data=DATA, **options):
    return al.fit(f"y ~ {terms}", data, seed=1, draws=40, warn=False, **options)


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("I(age^2)", [age**2]),
        ("I(2*(age - 65)^2 + x^-1 + 2^x + x^(1/2))", [2 * (age - 65) ** 2 + 1 / x + 2**x + x**0.5]),
        ("I((age > 65) ^ old)", [(age > 65) != old]),
        ("I(people**3) + I(age**-1)", [DATA["people"] ** 3.0, 1 / age]),
        ("np.power(people, 4)", [DATA["people"] ** 4.0]),
        ("I(old + (age > 65)) + np.exp(old)", [old + (age > 65), np.exp(old)]),
        ("I(~male) + I(male & (age > 65))", [1 - male, male * (age > 65)]),
        ("exp10(x) + log(age, 10) + sqrt(x)", [10**x, np.log10(age), x**0.5]),
        ("I((age - mean(age)) / sd(age)) + ifelse(old, x, 0)", [z("age"), old * x]),
        ("poly(x, 2, raw=TRUE)", [x, x**2]),
        ("scale(`% <18`) + scale(`% >18`)", [z("% <18"), z("% >18")]),
        ("I(`a b c` - `a b`) + scale(`x`)", [DATA["a b c"] - DATA["a b"], z("x")]),
        ("`Women's` + abs(`class`) + I(2 * age.group)", [DATA["Women's"], abs(DATA["class"]), 2 * DATA["age.group"]]),
        ("np.log(exp) + exp(exp) + scale(scale)", [np.log(DATA["exp"]), np.exp(DATA["exp"]), z("scale")]),
        ("I(g.str.contains(r'^\\w{2}|a'))", [DATA["g"] == "a"]),
        ("I(age - age[male == 1].mean())", [age - age[male == 1].mean()]),
        ("I(x - x.loc[old].mean()) + I(age - age.iloc[3])", [x - x[old == 1].mean(), age - age[3]]),
        ("I(old.map({True: 5, False: 2})) + I(old.replace({True: 7, False: 3}))", [2 + 3 * old, 3 + 4 * old]),
        ("I(age.where(old, 0)) + I(people.pow(3))", [age * old, DATA["people"] ** 3.0]),
        ("I((2**60 + age) % 10)", [(2**60 + DATA["age"]) % 10]),
        (
            "pmax(age, 60, 30 * x) + pmin(age, 60, 30 * x)",
            [np.maximum(age, 30 * x).clip(60), np.minimum(age, 30 * x).clip(0, 60)],
        ),
        ("poly(x, 2, raw=T) + I(x > quantile(x, probs=0.3))", [x, x**2, x > np.quantile(x, 0.3)]),
        ("I(day.dt.day)", [[day.day for day in DATA["day"]]]),
    ],
)
def test_an_expression_has_the_value_that_it_has_on_paper(terms, columns):
    np.testing.assert_allclose(matrix(terms).iloc[:, 1:], np.transpose(columns), rtol=1e-12)


@pytest.mark.parametrize("kind", ["int8", "uint8", "Int8", "int8[pyarrow]", "float16"])
def test_narrow_ages_do_not_overflow(kind):
    found = matrix("I(age**2) + I(age - 65) + age:year", DATA.astype({"age": kind, "year": "int16"}))
    np.testing.assert_array_equal(found.iloc[:, 1:], np.transpose([age**2, age - 65, age * DATA["year"]]))


def test_a_float32_still_equals_the_number_that_it_was_typed_as():
    data = pd.DataFrame({"dose": np.float32([0.1, 0.2, 0.1, 0.3]), "y": [5, 6, 7, 9]})
    assert list(matrix("I(dose > 0.1)", data).iloc[:, 1]) == [0, 1, 0, 1]
    result = fit("C(dose)", data)
    np.testing.assert_array_equal(result.predict(pd.DataFrame({"dose": [0.1]})), result.rates().iloc[:1])


@pytest.mark.parametrize("term", ["I(p * 100 >= 70)", "np.floor(p * 10)", "np.digitize(p, [0.7])", "I(p.isin([0.7]))"])
def test_a_float32_falls_on_the_same_side_of_a_cut_in_the_fit_and_in_new_rows(term):
    double = pd.DataFrame({"p": [0.7, 0.3, 0.9, 0.1, 0.7, 0.55]})
    single, terms = double.astype("float32"), parse(f"y ~ {term}").fixed
    expected = matrix(term, double)
    pd.testing.assert_frame_equal(matrix(term, single), expected)
    for fitted, new in ((single, double), (double, single)):
        pd.testing.assert_frame_equal(covariates.new_fixed_effects(terms, fitted[:5], new), expected)


@pytest.mark.parametrize("term", ["I(home.duplicated())", "I(home.groupby(home).transform('size') > 1)"])
def test_a_look_at_other_rows_is_found_where_few_rows_show_it(term):
    fitted = pd.DataFrame({"home": np.where(np.arange(5000) == 1235, 1234, np.arange(5000))})
    with pytest.raises(al.InputError, match="depends on the other rows"):
        covariates.new_fixed_effects(parse(f"y ~ {term}").fixed, fitted, fitted.iloc[[1235]])


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_new_dates_may_be_stored_in_another_unit(unit):
    fitted, term = DATA.astype({"day": "M8[us]"}), "I(day.astype('int64') / 1e15)"
    new = covariates.new_fixed_effects(parse(f"y ~ {term}").fixed, fitted, fitted.astype({"day": f"M8[{unit}]"}))
    pd.testing.assert_frame_equal(new, matrix(term, fitted))


def test_decimals_are_numbers_and_two_spellings_are_one_level():
    data = DATA.assign(
        x=[Decimal(str(value)) for value in x], year=DATA["year"].astype(str).mask(old > 0, DATA["year"])
    )
    pd.testing.assert_frame_equal(matrix("x + C(year)", data), matrix("x + C(year)"))


@pytest.mark.parametrize(
    "terms",
    [
        "I(age - age.mean())",
        "I(age > np.median(age))",
        "I((age - min(age)) / (max(age) - min(age)))",
        "I(x / x[old].std()):g",
        "I(x / len(x) + x / x.sum())",
        "I(age.rank(pct=True)) + rank(x)",
        "C(np.digitize(age, np.quantile(age, [0.33, 0.66])))",
        "I(x - g.map(x.groupby(g).mean()))",
        "center(x * scale(age)) + poly(exp, 2) + bs(age, df=4) + cr(x, df=3, constraints='center')",
        "scale(`% <18`) + scale(`% >18`) + np.log(exp)",
        "C(g, contr.sum) + C(year, contr.helmert) + C(age // 20, Treatment(3))",
        "np.where(x > x.median(), 'high', 'low')",
        "I((day - day.min()).dt.days)",
    ],
)
def test_what_an_expression_learns_is_fixed_at_the_fit_and_survives_saving(tmp_path, terms):
    result = fit(terms)
    result.save(tmp_path / "fit.nc")
    for each in (result, al.load(tmp_path / "fit.nc")):
        for rows in ([7], [30, 2, 2]):
            np.testing.assert_allclose(each.predict(DATA.iloc[rows]), result.rates().iloc[rows], rtol=1e-9)


def test_a_new_value_takes_a_rank_between_its_neighbors():
    fitted, new = pd.DataFrame({"x": [30, 10, 20, 20]}), pd.DataFrame({"x": [15, 20, 99]})
    assert list(covariates.new_fixed_effects(parse("y ~ rank(x)").fixed, fitted, new).iloc[:, 1]) == [1.75, 2.5, 4]


@pytest.mark.parametrize(
    "term",
    [
        "I(x.cumsum())",
        "I(x - x.groupby(g).transform('mean'))",
        "I(g.astype('category').cat.codes)",
        "I(np.arange(len(x)))",
        "I(x.shift().fillna(0))",
        "I(x.rolling(3, min_periods=1).mean())",
        "np.argsort(x)",
        "I(age.duplicated())",
        "I(x.apply(lambda v: v - x.mean()))",
    ],
)
def test_what_cannot_be_fixed_is_refused_by_name(term):
    result = fit(term)
    with pytest.raises(al.InputError, match="depends on the other rows") as error:
        result.predict(DATA.iloc[[3, 4]])
    assert term in str(error.value)


def test_new_rows_may_spell_and_store_their_levels_otherwise():
    data = DATA.assign(code=np.where(male, "01", "02"))
    result, new = fit("C(year) + code + C(old) + C(day)", data), data.iloc[:3]
    new = new.assign(year=1.0 * new["year"], code=new["code"].astype(int), old=1 * new["old"], day=new["day"].map(str))
    np.testing.assert_allclose(result.predict(new), result.rates().iloc[:3])


def test_a_fit_that_an_earlier_release_misread_does_not_predict(tmp_path):
    result = fit("I(age**2)")
    overflowed = np.column_stack([np.ones(60), DATA["age"].astype(np.int8) ** 2]).astype(float)
    posterior = dataclasses.replace(result._posterior, covariates=overflowed)
    dataclasses.replace(result, _posterior=posterior).save(tmp_path / "fit.nc")
    with pytest.raises(al.InputError, match=r"other values of I\(age \*\* 2\).*Fit the model again"):
        al.load(tmp_path / "fit.nc").predict(DATA)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("age**2", r"I\(age\*\*2\)"),
        ("age + age^2", r"I\(age\*\*2\)"),
        ("log(`% <18`)**3", r"I\(log\(`% <18`\)\*\*3\)"),
        ("(year - 2000)", r"I\(year-2000\)"),
        ("year - age", r"I\(year-age\)"),
        ("(age - 1)", r"I\(age-1\)"),
        ("age/people", r"I\(age/people\)"),
        ("day", "a factor with 2. levels. For a trend"),
        ("text", "numbers that are stored as text"),
    ],
)
def test_a_term_that_does_not_mean_what_it_seems_to_is_warned_of(terms, message):
    with pytest.warns(al.InputWarning, match=message):
        matrix(terms, DATA.assign(text=DATA["age"].astype(str)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "terms",
    ["(age + x)**2", "(age + x + g)^2 - age:x", "x - 1", "-1 + x", "C(day)", "I(old | male)", "C(g)/x", "x %in% g"],
)
def test_a_formulas_own_operators_are_not(terms):
    assert len(matrix(terms)) == 60


@pytest.mark.filterwarnings("ignore:Data has categories")
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I(x^age)", r"Write \*\*"),
        ("I(male | age > 65)", "own parentheses"),
        ("I(age > 65 & male)", "own parentheses"),
        ("age / 10", r"inside I\(\)"),
        ("Intercept", "means the intercept"),
        ("`g[T.b]` + g", "Two fixed effects would be named"),
        ("`iid(g).sd` + iid(g)", "has a parameter named"),
        ("C(g, levels=['a', 'b'])", "not among its levels="),
        ("C(g.map({'a': 1, 'b': 2}))", "Every row must have a level"),
        ("I(x.mean())", "a value for each row"),
        ("iid(g, slope=day)", "holds dates"),
        ("factor(g)", r"C\(x\)"),
        ("as.factor(g)", r"C\(x\)"),
        ("I(relevel(g))", "Treatment"),
        ("s(age)", r"rw2\(x\)"),
        ("f(g, model='iid', scale.model=TRUE)", r"bym2\(area\)"),
        ("x + (1 | g)", r"iid\(g\)"),
        ("x + (1 + x | g)", r"iid\(g, slope=x\)"),
        ("I(g %in% c('a'))", "isin"),
        ("C(g, 'b')", "Treatment"),
        ("C(year, 2018)", "Treatment"),
        ("C(g, sum)", r"contr\.sum"),
        ("x + (1 | g/year)", "joins the two ids"),
        ("I(age %% 2)", "x % 2"),
        ("is.na(x)", "marks the gaps"),
        ("C(pd.cut(age, 3))", "as a column"),
        ("I(50 < age < 65)", "row by row"),
        ("min(age, 65)", "pmin"),
        ("iid(g, scale=False)", "nothing is scaled"),
        ("bym2(g, scale=2)", "True or False"),
        ("rw1(age, scale.model=TRUE)", "scale=False"),
        ("rw1(age, replicate=g)", "use by="),
    ],
)
def test_a_mistake_or_a_habit_from_r_gets_a_true_hint(terms, message):
    with pytest.raises(al.InputError, match=message) as error:
        fit(terms, DATA.assign(**dict.fromkeys(["Intercept", "g[T.b]", "iid(g).sd"], x)))
    assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize(
    ("family", "hint"),
    [
        ("nbinomial", "Did you mean 'negative-binomial'"),
        ("negbinomial", "Did you mean 'negative-binomial'"),
        ("bernoulli", "Did you mean 'binomial'"),
        ("betabinomial", "an iid term"),
        ("quasipoisson", "'negative-binomial' in al.fit"),
        ("zero_inflated_poisson", "extra zeros"),
        ("coxph", "al.fit_cox"),
    ],
)
def test_a_familys_name_in_r_gets_a_true_hint(family, hint):
    with pytest.raises(al.InputError, match=hint):
        fit("x", family=family)


@pytest.mark.parametrize("kind", ["m8[ns]", "m8[s]", "duration[ms][pyarrow]", object])
def test_person_time_as_a_duration_is_in_years(kind):
    data = pd.DataFrame({"y": [30, 50], "time": pd.to_timedelta([3652.5, 36525], "D")}).astype({"time": kind})
    with pytest.warns(al.InputWarning, match="years of 365.25 days"):
        rates = al.explore.crude_rates(data, count="y", population="time", per=1)
        result = fit("1", data, exposure="time")
    assert list(rates["rate"]) == [3, 0.5] and "per person-year" in result.notes[-1]
    np.testing.assert_allclose(result.rates(), fit("1", data.assign(time=[10, 100]), exposure="time").rates())
    with pytest.raises(al.InputError, match="holds durations"):
        fit("1", data, family="binomial", trials="time")
