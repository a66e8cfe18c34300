"""`al.read_table`: from a delimited file, a workbook or an agency's export to a DataFrame.

Start at `reading.py`. It may import `files` and `columns`.
"""
