"""Writing results and graphs in formats that other programs read.

Start at `tables.py`, which has `al.export`. `writers.py` has the CSV, Excel and GeoPackage formats, `graphs.py` has
`al.write_graph`, and `report` makes the HTML report.

The package may import `prepare`, `plots`, `checks`, `results` and the layers below them, but not `jobs` or `widgets`.
"""
