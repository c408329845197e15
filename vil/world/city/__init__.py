"""A city from SUMO while it runs: its traffic and its lights, with controlled cars among them."""
