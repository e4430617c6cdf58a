"""Speed and memory, as ratios taken side by side in one run. Run ``make bench``, or ``make bench ONLY=single``."""
