"""The paper's MPC problem, and two ways to solve it."""
