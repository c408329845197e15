"""What users ask of many runs, or of one: the functions behind the commands."""
