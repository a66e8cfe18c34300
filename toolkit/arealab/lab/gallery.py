"""The gallery that Voilà serves: a front page, and a page for each widget, with no code in sight."""

from typing import NamedTuple
from urllib.parse import parse_qs

import ipywidgets as ui

import arealab as al


class Exhibit(NamedTuple):
    """A widget's chapter, its title, and a question for the class."""

    chapter: int
    title: str
    question: str


EXHIBITS = {
    "Shrinkage": Exhibit(1, "Small numbers", "How large must the counties be before the raw map is any good?"),
    "LisaExplorer": Exhibit(2, "Clusters", "Which states stay red under every rule for neighbors?"),
    "PairGrid": Exhibit(3, "Many comparisons", "How often does each grid find a difference that is not there?"),
    "CompetingRisks": Exhibit(4, "Competing risks", "When is one minus Kaplan-Meier the risk?"),
    "ChainWalk": Exhibit(5, "A chain walking", "Which step size learns fastest?"),
    "BYM2Prior": Exhibit(6, "What BYM2 believes", "At what φ can you first see that a map is spatial?"),
    "BYM2Fitter": Exhibit(6, "Smoothing a map", "How tight must the prior be before the map changes?"),
    "ModelLadder": Exhibit(7, "A ladder of models", "Does place still matter once age and sex are allowed for?"),
    "CoxExplorer": Exhibit(8, "Survival and place", "What does a coarse baseline hide?"),
    "TrendPlayer": Exhibit(9, "Trends and forecasts", "Which model would you trust three years ahead?"),
    "GroupPlayer": Exhibit(10, "Age groups over time", "Which sampler would you trust after a short run?"),
    "PottsField": Exhibit(11, "The Potts prior", "At what pull does the map freeze?"),
    "ClassFinder": Exhibit(11, "Finding the classes", "Can the pull be too strong?"),
    "SurveyExplorer": Exhibit(12, "From a survey to counties", "Which matters more, the model or the weights?"),
    "Workbench": Exhibit(13, "Your own data", "What does the data report say of your file?"),
}


def show(query: str) -> ui.Widget:
    """Return the widget that a URL's query names, as in `widget=Shrinkage`, or else the list of widgets."""
    name = parse_qs(query).get("widget", [""])[0]
    if name not in EXHIBITS:
        rows = "".join(
            f'<tr><td>{each.chapter}</td><td><a href="?widget={key}">{each.title}</a></td><td>{each.question}</td></tr>'
            for key, each in EXHIBITS.items()
        )
        return ui.HTML(f'<div class="arealab-gallery"><h1>The arealab gallery</h1><table>{rows}</table></div>')
    chapter, title, question = EXHIBITS[name]
    head = f'<div class="arealab-gallery"><h1>{chapter}. {title}</h1>{question} · <a href="?">All the widgets</a></div>'
    return ui.VBox([ui.HTML(head), getattr(al.widgets, name)()])
