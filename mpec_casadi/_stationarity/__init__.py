"""The stationarity conditions of a Problem: as systems of equations, and as a certificate."""
