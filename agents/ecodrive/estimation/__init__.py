"""From noisy fixes and a sluggish actuator to the double integrator that the controllers plan for."""
