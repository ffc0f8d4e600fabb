"""Generate method="lm" as plain C, and call that code from Python."""
