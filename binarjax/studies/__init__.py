"""Many fits and whole analyses: panels, simulation studies, comparisons and backtests."""
