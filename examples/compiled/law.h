/* The control law of law.py, in C. */
#include <math.h>

#define FAR_M 1e9

typedef struct {
    double cruise_mps, speed_limit_mps, gps_bound_m;
    double time_s, position_m, speed_mps, lead_gap_m, light_at_m, light_is_green, light_min_end_s;
} Told;

static double wanted_mps(const Told *told) {
    double margin_m = 2 * told->gps_bound_m + 1, room_m = told->lead_gap_m - 4;
    double line_m = told->light_at_m - told->position_m;
    double green_s = told->light_is_green ? told->light_min_end_s - told->time_s : -1;
    if (line_m + margin_m > green_s * fmax(told->speed_mps, 3) && line_m > -margin_m / 2)
        room_m = fmin(room_m, line_m - margin_m);
    double cruise_mps = fmin(told->cruise_mps, told->speed_limit_mps);
    return fmin(cruise_mps, sqrt(2 * fmax(room_m - 2.5 * told->speed_mps, 0)));
}

static double accel_mps2(double wanted_mps, double speed_mps) {
    return wanted_mps > 0 ? wanted_mps - speed_mps : -2;
}
