"""Linear algebra for precision matrices, sparse or banded, and Wishart draws. It imports no other room."""
