"""The tables that a sweep reads and writes."""
