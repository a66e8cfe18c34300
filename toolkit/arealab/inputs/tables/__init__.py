"""`al.read_table`: from a delimited file, a workbook or an agency's export to a DataFrame.

Start at `reading.py`. This subpackage may import `files` and `columns`. Two terms recur: a *mark* is a symbol in place
of a number, such as "*" or "-", and a *flag* is one after a number, such as the "p" in "12 p".
"""
