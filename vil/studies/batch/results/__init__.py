"""What comes of a batch: its statistics, its verdict and its files."""
