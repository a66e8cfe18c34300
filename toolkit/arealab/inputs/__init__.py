"""Everything that comes from the user: files, tables, columns and maps.

A room may import those before it, and `limits.py`. Of the rest of arealab, the package imports only the
helpers at the top level, such as `errors`.

files
    Opening a file: archives, text encodings, and formats that we refuse.
columns
    From a DataFrame's columns to checked arrays, and the one join by id.
tables
    `al.read_table`: from a file to a DataFrame.
graphs
    `al.neighbors`: from a map or a file to a graph of neighbors.
"""
