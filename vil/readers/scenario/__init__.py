"""From a scenario's file to a `Scenario`. `load` is the way in."""
