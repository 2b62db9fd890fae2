"""Finds and searches objectives of the form s(x) + g(W x), where s is sparse and W has a few rows, the totals."""
