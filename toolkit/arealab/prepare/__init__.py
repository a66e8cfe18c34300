"""Getting a table and a map ready to fit. Every function returns new objects and leaves its arguments alone.

Start at `tidying.py`. Its `tidy_counts` passes a `Ledger` (`ledger.py`) through the steps in `area_totals.py`,
`years_and_ages.py`, `causes.py`, `totals.py`, `populations.py` and `absent_rows.py`. `roles.py` guesses which column is
which, `data_report.py` checks a table against a graph, and `merging.py` and `islands.py` change the map.

The package may import `inputs`, `datasets`, `results` and `plots`, but not `exports`, `jobs` or `widgets`.
"""

from ..inputs.columns.ages import age_bands, age_bounds
from .composite_ids import area_ids
from .data_report import Report, report
from .grid import complete_grid
from .islands import link_islands
from .ledger import SetAside
from .merging import Merged, merge_small, recode
from .populations import population_table
from .roles import guess_columns
from .selecting import spread
from .tidying import Tidied, tidy_counts
from .us_codes import us_map

__all__ = [
    "Merged",
    "Report",
    "SetAside",
    "Tidied",
    "age_bands",
    "age_bounds",
    "area_ids",
    "complete_grid",
    "guess_columns",
    "link_islands",
    "merge_small",
    "population_table",
    "recode",
    "report",
    "spread",
    "tidy_counts",
    "us_map",
]
