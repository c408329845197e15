"""What a run leaves behind: its log, the figures and checks computed from that, and its folder."""
