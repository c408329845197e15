"""What does GPS error cost? Drives the paper's track at three bounds, and draws the drives in one report."""

import vil

runs = []
for bound_m in (0, 1.5, 3):
    run = vil.run(
        "paper-track", "eco-mpc", seed=1, overrides={"gps.bound_m": bound_m, "name": f"GPS {bound_m} m"}
    )
    print(f"{bound_m:3} m: {run.summary.energy_kj:.1f} kJ, top speed {run.log['speed_mps'].max():.2f} m/s")
    runs.append(run)

print(vil.write_report(runs, "gps-sweep.html"))
