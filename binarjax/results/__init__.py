"""Process, Fit and Forecast: labels, checks of input, warnings and tables."""
