"""Levenberg-Marquardt for F(w) = 0 on a convex set W. Nothing here knows of MPECs."""
