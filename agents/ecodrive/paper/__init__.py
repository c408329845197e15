"""The MPC as published, for `paper-mpc`."""
