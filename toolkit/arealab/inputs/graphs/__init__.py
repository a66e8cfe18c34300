"""`al.neighbors`: from polygons, an edge list, a matrix or a graph file to one graph of neighbors, keyed by id.

Start at `neighbors.py`. It may import `files`, `columns` and `tables`.
"""
