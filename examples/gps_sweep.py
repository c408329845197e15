"""What does GPS error cost? Drives the paper's track at three bounds, and plots each figure against them."""

import vil

sweep = vil.compare("paper-track", "eco-mpc", runs=3, sweep={"gps.bound_m": [0, 1.5, 3]}, under="runs")
for point in sweep.comparisons:
    print(f"{point.swept['gps.bound_m']:3} m: {point.mean('eco-mpc').text(' kJ', digits=1)}")

print(sweep.folder / "report.html")
