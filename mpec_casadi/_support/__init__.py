"""Errors, files, checks of input, interrupts, silence and worker processes. Nothing here knows of MPECs."""
