"""One module for each subcommand. Import slow libraries inside `command`, since all modules load."""
