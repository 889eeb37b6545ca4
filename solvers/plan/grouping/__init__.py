"""The candidates: who shares a stream, and the search among the ways to share."""
