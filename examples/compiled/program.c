/* A program as the agent: vil run --agent ./program:step_s=0.1:cruise_mps=8
 *
 * It picks its few numbers out of each line, so as to need no library. Use a JSON parser for more.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "law.h"

/* The first number in the text under this key. If there is none, or it is null, `otherwise`. */
static double number(const char *text, const char *key, double otherwise) {
    const char *found = text ? strstr(text, key) : NULL;
    return found && found[strlen(key)] != 'n' ? strtod(found + strlen(key), NULL) : otherwise;
}

int main(void) {
    char *line = NULL; /* A mission with the lights' histories can take megabytes. */
    size_t size = 0;
    if (getline(&line, &size, stdin) < 0)
        return 1;
    Told told = {
        .cruise_mps = number(strstr(line, "\"options\":"), "\"cruise_mps\":", 10),
        .speed_limit_mps = number(line, "\"speed_limit_mps\":", 0),
        .gps_bound_m = number(line, "\"gps_bound_m\":", 0),
    };
    while (getline(&line, &size, stdin) > 0) {
        const char *phase = strstr(line, "\"phase\":");
        told.time_s = number(line, "\"time_s\":", 0);
        told.position_m = number(line, "\"position_m\":", told.position_m);
        told.speed_mps = number(line, "\"speed_mps\":", 0);
        told.lead_gap_m = number(line, "\"gap_m\":", FAR_M);
        told.light_at_m = number(line, "\"at_m\":", FAR_M);
        told.light_is_green = phase && strncmp(phase, "\"phase\":\"green\"", 15) == 0;
        told.light_min_end_s = number(line, "\"min_end_s\":", 0);

        double wanted = wanted_mps(&told), accel = accel_mps2(wanted, told.speed_mps);
        printf("{\"accel_mps2\": %.17g, \"notes\": {\"wanted_mps\": %.17g}}\n", accel, wanted);
        fflush(stdout);
    }
    free(line);
    return 0;
}
