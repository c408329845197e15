"""From a scenario's file to a `Scenario`. `load.load_scenario` is the way in, and has the steps in order:

1. `yamlfile` reads the keys as text.
2. `stated` applies the overrides, and turns `sheets`, `units` and `cycles` into the schema's own keys.
3. `street` and `from_map` fill in what a SUMO network or an OpenDRIVE map gives.
4. The schema in `vil.core.scenario` makes the record, and `messages` words its complaints.
5. `checks` refuses one whose files cannot be played, or that no lawful drive can meet.
"""
