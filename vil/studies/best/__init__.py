"""The best plan with perfect knowledge: the yardstick for agents, none of which may import it."""
