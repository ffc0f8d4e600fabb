"""The values of the `method` option, one file each, and the record of a run that they share."""
