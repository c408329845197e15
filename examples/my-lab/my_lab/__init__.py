"""An agent and a vehicle that vil finds through this package's entry points."""
