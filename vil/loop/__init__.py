"""The one loop: vehicle, virtual world, agent, safety envelope, and back, with the recorder watching."""
