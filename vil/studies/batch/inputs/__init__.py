"""What a batch is to run: its options, scenarios and agents, and their fingerprints."""
