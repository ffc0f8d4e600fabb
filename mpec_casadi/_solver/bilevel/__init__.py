"""Make the answer to a KKT form an answer to its bilevel problem."""
