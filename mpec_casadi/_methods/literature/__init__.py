"""Methods as they were published: the paper's own, and those to compare with."""
