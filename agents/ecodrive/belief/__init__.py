"""What the car believes of each line ahead, and of the car ahead."""
