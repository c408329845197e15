/* A unit in both FMI 2 and FMI 3, with every type of variable, that fails on request. units.py describes it.
 *
 * Like much generated code it keeps its state in globals, and it insists on the standard's order of calls.
 */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { GAIN, TARGET, FAULT, FIXED_STEP, SPEED, ACCEL, CLOCK, FIRST_SPEED, OWN_SPEED, COMMAND, ECHOED };
enum { NONE, CRASH, HANG, FAIL, QUIT, REFUSE, REVERSE };
enum { OK, ERROR = 3 };
static double v[64];
static char word[64];
static bool running;
static void (*log2_)(void *, const char *, int, const char *, const char *, ...);
static void (*log3)(void *, int, const char *, const char *);

static int fail(void) {
    if (log2_)
        log2_(NULL, "unit", ERROR, "error", "solver diverged after %d tries", 7);
    else
        log3(NULL, ERROR, "error", "solver diverged after 7 tries");
    return ERROR;
}

static void *begin(void) {
    memset(v, 0, sizeof v);
    v[GAIN] = 0.5, v[TARGET] = 5, running = false;
    return v;
}

/* As an agent it holds a speed. As a vehicle it integrates its command. */
static int step(double time_s, double step_s, bool *quit) {
    if (!running || fabs(time_s - v[CLOCK]) > 1e-9 || (v[FIXED_STEP] && fabs(step_s - v[FIXED_STEP]) > 1e-12))
        return fail();
    switch (time_s > 2.999 ? (int)v[FAULT] : NONE) {
    case CRASH: *(volatile int *)0 = 0;
    case HANG: for (;;) sleep(1);
    case FAIL: return fail();
    case QUIT: *quit = true;
    }
    v[CLOCK] += step_s;
    v[OWN_SPEED] = fmax(v[OWN_SPEED] + v[COMMAND] * step_s, v[FAULT] == REVERSE ? -10 : 0);
    v[ACCEL] = v[GAIN] * (v[TARGET] - v[SPEED]);
    return OK;
}

static int initialised(void) { return v[FIRST_SPEED] = v[SPEED], running = true, OK; }
static int initialising(void) { return v[FAULT] == REFUSE ? fail() : OK; }

#define ACCESS(version, name, type)                                                          \
    int version##Set##name(void *c, const unsigned at[], size_t n, const type values[]) {    \
        for (size_t i = 0; i < n; i++) v[at[i]] = values[i];                                 \
        return OK;                                                                           \
    }                                                                                        \
    int version##Get##name(void *c, const unsigned at[], size_t n, type values[]) {          \
        for (size_t i = 0; i < n; i++) values[i] = v[at[i]];                                 \
        return OK;                                                                           \
    }
#define WORDS(version)                                                                       \
    int version##SetString(void *c, const unsigned at[], size_t n, const char *values[]) {   \
        return strncpy(word, values[0], sizeof word - 1), OK;                                \
    }                                                                                        \
    int version##GetString(void *c, const unsigned at[], size_t n, const char *values[]) {   \
        return values[0] = word, OK;                                                         \
    }
ACCESS(fmi2, Real, double) ACCESS(fmi2, Integer, int) ACCESS(fmi2, Boolean, int) WORDS(fmi2)
ACCESS(fmi3, Float64, double) ACCESS(fmi3, Float32, float) ACCESS(fmi3, Boolean, bool) WORDS(fmi3)
ACCESS(fmi3, Int32, int32_t) ACCESS(fmi3, Int64, int64_t) ACCESS(fmi3, UInt8, uint8_t)

void *fmi2Instantiate(char *name, int type, char *guid, char *resources, void **callbacks) {
    return log2_ = callbacks[0], begin();
}
void *fmi3InstantiateCoSimulation(char *name, char *token, char *resources, bool visible, bool logging,
                                  bool events, bool early, void *wanted, size_t n, void *environment, void *log) {
    return log3 = log, begin();
}
int fmi2EnterInitializationMode(void) { return initialising(); }
int fmi3EnterInitializationMode(void) { return initialising(); }
int fmi2ExitInitializationMode(void) { return initialised(); }
int fmi3ExitInitializationMode(void) { return initialised(); }
int fmi2DoStep(void *c, double time_s, double step_s) {
    bool quit = false;
    int status = step(time_s, step_s, &quit);
    return quit ? 2 : status;
}
int fmi3DoStep(void *c, double time_s, double step_s, bool no_rollback, bool *event, bool *quit) {
    return step(time_s, step_s, quit);
}
