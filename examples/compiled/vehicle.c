/* An FMU as the vehicle: vil run --vehicle vehicle.fmu -V drag_area_m2=0.6. vehicle.xml names its variables.
 *
 * It is a point mass with a lagging actuator, and a fixed step of 0.01 s.
 */
#include <math.h>

enum { DRAG_AREA, LAG, DELAY, START_SPEED, MASS, SLOPE, COMMAND, POSITION, SPEED, POWER, ACTUATOR, COUNT };
static const double START[COUNT] = {[DRAG_AREA] = 0.8, [LAG] = 0.3, [MASS] = 2000};
static const double EFFICIENCY = 0.85, AUX_W = 900;

static void advance(double *v, double step_s) {
    if (step_s == 0)
        v[SPEED] = v[START_SPEED];
    v[ACTUATOR] += (v[COMMAND] - v[ACTUATOR]) * (1 - exp(-step_s / v[LAG]));
    double before_mps = v[SPEED];
    v[SPEED] = fmax(before_mps + v[ACTUATOR] * step_s, 0); /* It never reverses. */
    v[POSITION] += (before_mps + v[SPEED]) / 2 * step_s;
    double force_n = v[MASS] * (v[ACTUATOR] + 0.08 + 9.81 * v[SLOPE]) + 0.6 * v[DRAG_AREA] * v[SPEED] * v[SPEED];
    v[POWER] = force_n * v[SPEED] * (force_n > 0 ? 1 / EFFICIENCY : EFFICIENCY) + AUX_W;
}

#include "fmi2.h"
