"""The functions of FMI 2.0 for co-simulation, in C, around any model. A model is C text that defines these:

    typedef struct { ... } Model;      It holds no pointers, so a copy of it is a saved state.
    static void start_model(Model *model, double t);
    static const char *step_model(Model *model, Log *log, double t, double h, const double inputs[], double outputs[]);

A model starts zeroed. A step gives a null pointer, or else why it failed. It may call `warn`.
"""

import textwrap
from string import Template

import numpy as np

from roomfenicsx.export.fmu.description import Description
from roomfenicsx.runtime.arrays import Array

START = """\
/* An FMU from roomfenicsx. modelDescription.xml says what it is. It needs only C99 and its math library. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The types of FMI 2.0, so that this compiles without the standard's headers. */
typedef enum { OK, WARNING, DISCARD, FAILURE } Status;
typedef void (*Logger)(void *environment, const char *name, Status, const char *category, const char *format, ...);
typedef struct {
    Logger logger;
    void *(*allocate)(size_t, size_t);
    void (*release)(void *);
    void (*step_finished)(void *, Status);
    void *environment;
} Callbacks;
enum { CO_SIMULATION = 1 };

enum { INPUTS = $inputs, OUTPUTS = $outputs };
static const char GUID[] = "$guid";
$start_values

typedef struct {
    Logger logger;
    void *environment;
    char name[256];
    char has_said[INPUTS + 3];
    Status status; /* of the present step */
} Log;

static Status say(const Log *log, Status status, const char *text)
{
    const char *category = status == WARNING ? "logStatusWarning" : "logStatusError";
    if (log->logger)
        log->logger(log->environment, log->name, status, category, "%s", text);
    return status;
}

/* Gives each warning once. The model numbers its warnings. */
static inline void warn(Log *log, int number, const char *text)
{
    if (!log->has_said[number])
        log->status = say(log, WARNING, text);
    log->has_said[number] = 1;
}

"""

FUNCTIONS = """
/* The rest is the interface of FMI 2.0. An importer that links several FMUs into one program sets the prefix. */
#ifdef FMI2_FUNCTION_PREFIX
#define JOINED(prefix, name) prefix##name
#define PREFIXED(prefix, name) JOINED(prefix, name)
#define FMI(type, name) type PREFIXED(FMI2_FUNCTION_PREFIX, fmi2##name)
#elif defined _WIN32
#define FMI(type, name) __declspec(dllexport) type fmi2##name
#else
#define FMI(type, name) __attribute__((visibility("default"))) type fmi2##name
#endif

typedef struct {
    double time;
    double values[INPUTS + OUTPUTS];
    Model model;
} State;

typedef struct {
    Log log;
    State state;
} Instance;

FMI(const char *, GetTypesPlatform)(void) { return "default"; }
FMI(const char *, GetVersion)(void) { return "2.0"; }

FMI(Status, Reset)(Instance *fmu)
{
    memset(fmu->log.has_said, 0, sizeof fmu->log.has_said);
    memset(&fmu->state, 0, sizeof fmu->state);
    memcpy(fmu->state.values, START_VALUES, sizeof fmu->state.values);
    return OK;
}

FMI(Instance *, Instantiate)(const char *name, int type, const char *guid, const char *resources,
    const Callbacks *callbacks, int is_visible, int logs)
{
    Log log = {0};
    Instance *fmu = 0;
    (void)resources, (void)is_visible, (void)logs;
    log.logger = callbacks ? callbacks->logger : 0;
    log.environment = callbacks ? callbacks->environment : 0;
    strncpy(log.name, name ? name : "", sizeof log.name - 1);
    if (type != CO_SIMULATION)
        say(&log, FAILURE, "This FMU is for co-simulation only.");
    else if (!guid || strcmp(guid, GUID))
        say(&log, FAILURE, "This binary belongs to another modelDescription.xml. Import the FMU again.");
    else if (!(fmu = calloc(1, sizeof *fmu)))
        say(&log, FAILURE, "The memory ran out.");
    else {
        fmu->log = log;
        memcpy(fmu->state.values, START_VALUES, sizeof fmu->state.values);
    }
    return fmu;
}

FMI(void, FreeInstance)(Instance *fmu) { free(fmu); }

FMI(Status, SetupExperiment)(Instance *fmu, int has_tolerance, double tolerance, double start, int has_stop,
    double stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    fmu->state.time = start;
    return OK;
}

FMI(Status, ExitInitializationMode)(Instance *fmu)
{
    start_model(&fmu->state.model, fmu->state.time);
    return OK;
}

FMI(Status, DoStep)(Instance *fmu, double t, double h, int is_final)
{
    State *state = &fmu->state;
    const char *problem = 0;
    (void)is_final;
    if (!(h >= 0.0 && isfinite(t + h) && fabs(t - state->time) <= 1e-6 * (fabs(t) + h)))
        return say(&fmu->log, FAILURE, "A step must go forwards, from where the last one ended.");
    fmu->log.status = OK;
    if (h > 0.0)
        problem = step_model(&state->model, &fmu->log, t, h, state->values, state->values + INPUTS);
    state->time = t + h;
    return problem ? say(&fmu->log, FAILURE, problem) : fmu->log.status;
}

FMI(Status, GetReal)(Instance *fmu, const unsigned references[], size_t count, double values[])
{
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= INPUTS + OUTPUTS)
            return say(&fmu->log, FAILURE, "There is no variable with this value reference.");
        values[i] = fmu->state.values[references[i]];
    }
    return OK;
}

FMI(Status, SetReal)(Instance *fmu, const unsigned references[], size_t count, const double values[])
{
    for (size_t i = 0; i < count; i++) {
        const long long reference = references[i];
        if (reference < INPUTS)
            fmu->state.values[reference] = values[i];
        /* Some importers hand an output its own start value, perhaps rounded. */
        else if (reference >= INPUTS + OUTPUTS
            || !(fabs(values[i] - START_VALUES[reference]) <= 1e-5 * fabs(START_VALUES[reference])))
            return say(&fmu->log, FAILURE, "Only inputs can be set. The FMU starts as its simulation did.");
    }
    return OK;
}

FMI(Status, GetFMUstate)(Instance *fmu, void **saved)
{
    if (!*saved && !(*saved = malloc(sizeof(State))))
        return say(&fmu->log, FAILURE, "The memory ran out.");
    memcpy(*saved, &fmu->state, sizeof(State));
    return OK;
}

FMI(Status, SetFMUstate)(Instance *fmu, void *saved)
{
    memcpy(&fmu->state, saved, sizeof(State));
    return OK;
}

FMI(Status, FreeFMUstate)(Instance *fmu, void **saved)
{
    (void)fmu;
    free(*saved);
    *saved = 0;
    return OK;
}

/* The standard asks for all of its functions. These have nothing to do, or are not offered. */
#if defined __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

static Status refuse(Instance *fmu)
{
    return say(&fmu->log, FAILURE, "This FMU does not offer that function, or that type of variable.");
}

"""

REFERENCES = "const unsigned references[], size_t count"
# By the statement that is their body, these are the functions that do nothing, with their further parameters.
IDLE_FUNCTIONS = {
    "return OK;": {
        "SetDebugLogging": ["int logs, size_t count, const char *const categories[]"],
        "EnterInitializationMode": [],
        "Terminate": [],
    },
    "return count ? refuse(fmu) : OK;": {
        f"{verb}{kind}": [REFERENCES, "const void *values" if verb == "Set" else "void *values"]
        for verb in ("Get", "Set")
        for kind in ("Integer", "Boolean", "String")
    },
    "return refuse(fmu);": {
        "SerializedFMUstateSize": ["void *saved, size_t *size"],
        "SerializeFMUstate": ["void *saved, char bytes[], size_t size"],
        "DeSerializeFMUstate": ["const char bytes[], size_t size, void **saved"],
        "GetDirectionalDerivative": [REFERENCES, "const unsigned by[], size_t n, const double seed[], double *out"],
        "SetRealInputDerivatives": [REFERENCES, "const int orders[], const double values[]"],
        "GetRealOutputDerivatives": [REFERENCES, "const int orders[], double values[]"],
        "CancelStep": [],
    },
    "return DISCARD;": {
        f"Get{kind}Status": ["int kind, void *value"] for kind in ("", "Real", "Integer", "Boolean", "String")
    },
}


def fmu_source(model: str, description: Description, guid: str) -> str:
    """Give the C file of an FMU with this model."""
    start = Template(START).substitute(
        inputs=len(description.inputs),
        outputs=len(description.outputs),
        guid=guid,
        start_values=table("START_VALUES", np.array([variable.start for variable in description.variables])),
    )
    idle = [
        f"FMI(Status, {name})({', '.join(['Instance *fmu', *parameters])}) {{ {body} }}\n"
        for body, functions in IDLE_FUNCTIONS.items()
        for name, parameters in functions.items()
    ]
    return start + model + FUNCTIONS + "".join(idle)


def table(name: str, array: Array) -> str:
    """Define a flat C array, whose last axis runs fastest. C has no empty arrays, so those get a 0."""
    numbers = [*map(repr, np.ravel(array).astype(float).tolist())] or ["0.0"]
    lines = (", ".join(numbers[start : start + 5]) for start in range(0, len(numbers), 5))
    return f"static const double {name}[] = {{\n" + textwrap.indent(",\n".join(lines), "    ") + "\n};"


def message(text: str) -> str:
    """Write any text as a C string for the importer's log, in which a # is written twice."""
    content = text.replace("#", "##").encode(errors="replace")
    is_plain = [32 <= byte < 127 and byte not in b'"\\?' for byte in range(256)]
    return '"' + "".join(chr(byte) if is_plain[byte] else f"\\{byte:03o}" for byte in content) + '"'
