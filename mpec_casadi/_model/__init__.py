"""The data that every layer shares: Problem, its Model, the options and Result."""
