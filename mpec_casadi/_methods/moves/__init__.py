"""What an attempt of the search is made of: ways to locate a point, to finish it, and to leave it."""
