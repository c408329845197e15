/* The least of FMI 2 co-simulation, for a unit whose variables are all real. A modelling tool writes this for you.
 *
 * The file that includes it defines START, with a value for each of its COUNT variables, and `advance`.
 * That is called with a step of 0 to initialise.
 */
#include <stdlib.h>
#include <string.h>

enum { OK = 0, ERROR = 3 };

void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources, const void *callbacks,
                      int visible, int logging) {
    double *values = malloc(sizeof START);
    return values ? memcpy(values, START, sizeof START) : NULL;
}

void fmi2FreeInstance(double *values) { free(values); }

int fmi2SetReal(double *values, const unsigned references[], size_t count, const double given[]) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= COUNT)
            return ERROR;
        values[references[i]] = given[i];
    }
    return OK;
}

int fmi2GetReal(const double *values, const unsigned references[], size_t count, double taken[]) {
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= COUNT)
            return ERROR;
        taken[i] = values[references[i]];
    }
    return OK;
}

int fmi2DoStep(double *values, double time_s, double step_s, int no_rollback) {
    advance(values, step_s);
    return OK;
}

int fmi2ExitInitializationMode(double *values) { return fmi2DoStep(values, 0, 0, 1); }
const char *fmi2GetTypesPlatform(void) { return "default"; }
const char *fmi2GetVersion(void) { return "2.0"; }

/* A unit must have every function of the standard, even those that it does not support. */
#define ANSWER(name, status) int fmi2##name() { return status; }
ANSWER(SetDebugLogging, OK) ANSWER(SetupExperiment, OK) ANSWER(EnterInitializationMode, OK) ANSWER(Terminate, OK)
ANSWER(GetInteger, ERROR) ANSWER(GetBoolean, ERROR) ANSWER(GetString, ERROR) ANSWER(Reset, ERROR)
ANSWER(SetInteger, ERROR) ANSWER(SetBoolean, ERROR) ANSWER(SetString, ERROR) ANSWER(CancelStep, ERROR)
ANSWER(GetFMUstate, ERROR) ANSWER(SetFMUstate, ERROR) ANSWER(FreeFMUstate, ERROR)
ANSWER(SerializedFMUstateSize, ERROR) ANSWER(SerializeFMUstate, ERROR) ANSWER(DeSerializeFMUstate, ERROR)
ANSWER(GetDirectionalDerivative, ERROR) ANSWER(SetRealInputDerivatives, ERROR)
ANSWER(GetRealOutputDerivatives, ERROR) ANSWER(GetStatus, ERROR) ANSWER(GetRealStatus, ERROR)
ANSWER(GetIntegerStatus, ERROR) ANSWER(GetBooleanStatus, ERROR) ANSWER(GetStringStatus, ERROR)
