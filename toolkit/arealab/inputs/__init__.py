"""Reading and checking what the user supplies: files, tables, columns and maps.

Each subpackage may import `limits.py` and the subpackages listed above it, except that `columns` does not import
`files`. From the rest of arealab, they import only top-level helpers such as `errors`.

files
    Opening a file: archives, text encodings, and errors for unsupported formats.
columns
    From a DataFrame's columns to checked arrays, and joining by id.
tables
    `al.read_table`: from a file to a DataFrame.
graphs
    `al.neighbors`: from a map or a file to a graph of neighbors.
"""
