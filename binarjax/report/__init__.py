"""One HTML page on a fit, for a reader who does not write Python."""
