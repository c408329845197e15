"""`stress`: draws `fair` drives, makes a `search` of them, and will `shrink` those that fail."""
