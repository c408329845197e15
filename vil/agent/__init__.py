"""The agent's side of the loop: what it is told, and how it is found and called."""
