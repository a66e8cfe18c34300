"""The files that a job leaves: the report, the rates by area and by row, and the code."""

import os
from contextlib import ExitStack
from html import escape
from pathlib import Path

from ..atomic import replacing
from ..errors import collected_warnings
from ..exports.report.atlas import Account, Atlas
from ..exports.report.page import page
from ..exports.tables import export
from ..folders import made_folder
from ..results.fit import Fit
from .inputs import Inputs

RESULTS = "report.html", "areas.csv", "rates.csv", "analysis.py"


def atlas_of(inputs: Inputs, result: Fit, withhold: int = 0) -> Atlas:
    """Return the numbers of a job's report."""
    account = Account(inputs.source, inputs.rows_read, inputs.set_aside, inputs.cautions, inputs.names, inputs.shapes)
    return Atlas(result, inputs.measure, inputs.time, inputs.groups, withhold, account)


def write_results(
    folder: str | os.PathLike[str],
    inputs: Inputs,
    atlas: Atlas,
    title: str | None,
    code: str,
    script: str | None = None,
) -> list[Path]:
    """Write the files, and return them.

    The report shows the `code`. It goes to other people, so only the `script` should have whole paths.
    """
    files = [made_folder(folder) / name for name in RESULTS]
    appendices = {} if atlas.withhold else {"The data report": inputs.to_html()}  # it may quote a small count
    report = page(atlas, title=title, appendices=appendices | {"The code": f"<pre>{escape(code)}</pre>"})
    with ExitStack() as stack:  # none is replaced until all are written, so that a failure leaves no mixture
        for file, text in ((files[0], report), (files[3], (script or code) + "\n")):
            stack.enter_context(replacing(file)).write_text(text, encoding="utf-8")
        with collected_warnings():  # already in the report
            for file, table in ((files[1], atlas.areas), (files[2], atlas.fit)):
                export(table, stack.enter_context(replacing(file)))
    return files
