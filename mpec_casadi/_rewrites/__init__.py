"""Other forms of a problem, each with a way back."""
