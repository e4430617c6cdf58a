"""Files: reading counts, writing results and the compilation cache."""
