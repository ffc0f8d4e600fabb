"""The C-, M- and S-stationarity systems of Guo, Lin and Ye."""
