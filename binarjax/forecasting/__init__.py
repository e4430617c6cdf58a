"""What a process does next: moments, laws on a grid and sample paths, on arrays."""
