"""One analysis from files to a report, as the workbench and `arealab fit` both run it.

Start at `job.py`: a `Job` holds the user's choices, reads and tidies the files, and fits the model. `fit_command.py` is
its command line, `script.py` records the equivalent Python, and `outputs.py` writes the output files.

The package may import `exports`, `prepare`, `models` and the layers below them, but not `widgets`.
"""
