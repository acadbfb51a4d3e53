"""The methods side by side, on one data set and one graph."""
