"""The window: a drive as it happens (`live`) or played back (`playback`). It needs the `view` extra."""
