/* An FMU as the agent: vil run --agent agent.fmu:cruise_mps=8. agent.xml names its variables. */
#include "law.h"

enum { CRUISE, LIMIT, GPS_BOUND, TIME, POSITION, SPEED, GAP, LIGHT_AT, PHASE, MIN_END, ACCEL, WANTED, COUNT };
enum { GREEN = 1 };
static const double START[COUNT] = {[CRUISE] = 10};

static void advance(double *v, double step_s) {
    Told told = {v[CRUISE], v[LIMIT], v[GPS_BOUND], v[TIME],          v[POSITION],
                 v[SPEED],  v[GAP],   v[LIGHT_AT],  v[PHASE] == GREEN, v[MIN_END]};
    v[WANTED] = wanted_mps(&told);
    v[ACCEL] = accel_mps2(v[WANTED], v[SPEED]);
}

#include "fmi2.h"
