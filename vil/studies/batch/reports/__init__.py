"""The pages of a comparison, a sweep and a suite."""
