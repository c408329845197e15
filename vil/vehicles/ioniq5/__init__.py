"""A real Hyundai Ioniq 5 on a CAN bus. docs/track-day.md says how the parts fit together."""

from vil.system.plugins import require

for _module in ("can", "cantools", "crccheck", "isotp", "pynmeagps", "serial"):
    require(_module, "ioniq5")

from vil.vehicles.ioniq5.vehicle import Ioniq5  # noqa: E402

__all__ = ["Ioniq5"]
