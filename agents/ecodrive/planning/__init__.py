"""What all the planning agents know of the road: its energy, its limits and the plans of its lights."""
