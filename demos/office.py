"""Two zones of an office hold 21 °C and 22 °C while the outdoor temperature swings through the day."""

import roomfenicsx as rx

results = rx.run_study("office", "results/office")
run = results.trajectories["main"]

for zone, temperature in zip(run.sensors, run.y[-1], strict=True):
    uncontrolled = results.summary["plant"]["steady_outputs"][zone]
    print(f"{zone} ends at {temperature:.4f} °C, against a mean of {uncontrolled:.1f} °C without control")

second_day = run.u[run.t >= 24]
for actuator, u in zip(run.actuators, second_day.T, strict=True):
    print(f"{actuator} swings between {u.min():.2f} and {u.max():.2f}")
print(f"Open {results.path / 'report.html'}")
