"""Many runs at once. `compare` and `suite` give `inputs` to the `engine`, whose `workers` make `results`."""
